"""The button that saves a panel's result, outside the window's thread."""

import os
import re
from pathlib import Path

from napari.layers import Image
from napari.utils.notifications import show_warning
from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QFileDialog, QMessageBox, QPushButton

from napari_restore.io import WriteError
from napari_restore.io.formats import format_by_ending
from napari_restore.viewer.files.layer_file import LayerFile, SaveCancelled
from napari_restore.viewer.files.writer import prepare_file
from napari_restore.viewer.layers.layer_stack import is_stack
from napari_restore.viewer.layers.provenance import FORMAT_KEY, UNFINISHED_KEY, describe_marks
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.panel.status import RunStatus, notify_error
from napari_restore.viewer.running.background import BackgroundCall

_FILTERS = {
    os.sep: "DICOM series folder (*)",
    ".dcm": "DICOM slice (*.dcm *.ima)",
    ".nii.gz": "NIfTI (*.nii.gz *.nii)",
    ".tif": "TIFF (*.tif *.tiff)",
    ".ome.tif": "OME-TIFF (*.ome.tif *.ome.tiff)",
    ".png": "PNG (*.png)",
    ".jpg": "JPEG (*.jpg *.jpeg)",
    ".npy": "NumPy (*.npy)",
    ".nrrd": "NRRD (*.nrrd *.nhdr)",
    ".mha": "MetaImage (*.mha *.mhd)",
    ".ome.zarr": "OME-Zarr (*.ome.zarr)",
    ".zarr": "Zarr (*.zarr)",
    ".h5": "HDF5 (*.h5 *.hdf5)",
}
_PROGRESS_MS = 100


class SaveButton(QPushButton):
    """Saves the panel's latest result, whichever layer is selected."""

    busy_changed = Signal()

    def __init__(self, result: ResultLayer, status: RunStatus) -> None:
        super().__init__("Save…")
        self.setToolTip("Save this widget's result to a file, by default in the format of its source.")
        self._result, self._status = result, status
        self._file: LayerFile | None = None
        self._folder: Path | None = None  # of the latest save
        self._call, self._timer = BackgroundCall(self), QTimer(self)
        self._timer.timeout.connect(self._show_progress)
        self._call.finished.connect(self._on_saved)
        self._call.failed.connect(self._on_failed)
        self.clicked.connect(self._save)

    @property
    def busy(self) -> bool:
        return self._file is not None

    def cancel(self) -> None:
        if self._file is not None:
            self._file.cancelled = True

    def _save(self) -> None:
        if (layer := self._result.latest) is None or not self._confirm(layer):
            return
        if (target := self._ask_for_path(layer)) is None:
            return
        path, overwrite = target
        data, attributes, _ = layer.as_layer_data_tuple()
        if UNFINISHED_KEY in layer.metadata or not is_stack(layer):
            data = data.copy()  # a resumed run or a brush stroke would change it in place
        try:
            self._file = prepare_file(path, data, attributes, overwrite)
        except WriteError as error:
            self._status.show_message(notify_error(error))
            return
        self._call.start(self._file.write, self._file)
        self._timer.start(_PROGRESS_MS)
        self._show_progress()
        self.busy_changed.emit()

    def _confirm(self, layer: Image) -> bool:
        if not (reasons := describe_marks(layer.metadata)):
            return True
        yes, no = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No
        answer = QMessageBox.question(
            self, "Save the result?", f"{reasons}\n\nSave it as it is?", yes | no, no
        )
        return answer == yes

    def _ask_for_path(self, layer: Image) -> tuple[str, bool] | None:
        """The path, and whether the dialog has asked about overwriting it."""
        endings = _endings(layer)
        stem = re.sub(r"[^\w.-]+", "_", layer.name).strip("_.") or "result"
        suggested = (self._folder or _folder_beside_source(layer)) / (stem + endings[0].strip(os.sep))
        filters = {_FILTERS[ending]: ending for ending in endings}
        name, chosen = QFileDialog.getSaveFileName(
            self, "Save the result", str(suggested), ";;".join(filters)
        )
        if not name:
            return None
        self._folder = Path(name).parent
        return (name, True) if format_by_ending(name) else (name + filters.get(chosen, endings[0]), False)

    def _show_progress(self) -> None:
        if (file := self._file) is not None:
            count = f": slice {min(file.done + 1, file.total)} of {file.total}" * (file.total > 1)
            self._status.show_progress(f"Saving {Path(file.path).name}{count}…", file.done / file.total)

    def _on_saved(self, _: None, file: LayerFile) -> None:
        self._end()
        self._status.show_progress(f"Saved {Path(file.path).name}. {file.warning}".strip(), 1)
        if file.warning:
            show_warning(file.warning)

    def _on_failed(self, error: BaseException) -> None:
        self._end()
        cancelled = isinstance(error, SaveCancelled)
        self._status.show_message(
            "Saving was stopped. Nothing was written." if cancelled else notify_error(error)
        )

    def _end(self) -> None:
        self._file = None
        self._timer.stop()
        self.busy_changed.emit()


def _endings(layer: Image) -> list[str]:
    """Those of the formats that can hold `layer`, with its source's first."""
    stack, original = is_stack(layer), layer.metadata.get(FORMAT_KEY)
    dicom = [os.sep] if stack else [".dcm", os.sep]
    endings = (
        dicom * (original == "dicom")
        + [".tif", ".ome.tif", ".nii.gz"]
        + [".png", ".jpg"] * (not stack)
        + [".npy", ".nrrd", ".mha", ".ome.zarr", ".zarr", ".h5"]
    )
    return sorted(endings, key=lambda ending: (format_by_ending(ending) or "dicom") != original)


def _folder_beside_source(layer: Image) -> Path:
    """Never the folder of a source series, so that a result is not mixed with its slices."""
    scan = layer.metadata.get("scan")
    if scan is None or not scan.sources:
        return Path.cwd()
    folder = scan.sources[0].absolute().parent
    return folder.parent if len(scan.sources) > 1 else folder
