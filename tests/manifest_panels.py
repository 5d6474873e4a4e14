"""The widgets that the manifest lists, so that no test keeps a list of its own."""

from npe2 import PluginManifest
from npe2.manifest.utils import import_python_name

from napari_restore.viewer.panel.base import RestorePanel
from napari_restore.viewer.panel.variational import VariationalPanel

_CONTRIBUTIONS = PluginManifest.from_distribution("napari-restore").contributions
_CLASS_NAMES = {command.id: command.python_name for command in _CONTRIBUTIONS.commands}

PANELS = {w.display_name: import_python_name(_CLASS_NAMES[w.command]) for w in _CONTRIBUTIONS.widgets}
TASK_PANELS = [panel for panel in PANELS.values() if issubclass(panel, RestorePanel)]
VARIATIONAL_PANELS = [panel for panel in TASK_PANELS if issubclass(panel, VariationalPanel)]
