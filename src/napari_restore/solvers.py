"""Parameter objects, to pass as ``solver=``. Values are in the image's units; None means automatic."""

from napari_restore.models.elastica.descent import Descent
from napari_restore.models.elastica.gsalm import GSALM
from napari_restore.models.elastica.lalm import LALM
from napari_restore.models.surface.pdm import PDM

__all__ = ["GSALM", "LALM", "PDM", "Descent"]
