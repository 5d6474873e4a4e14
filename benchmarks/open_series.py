"""Time how long a series of 1000 slices takes to show, and one slice to read. Needs a display."""

import tempfile
import time
from pathlib import Path

import napari
import numpy as np
import psutil
import pydicom
from pydicom.data import get_testdata_file

SLICES = 1000


def write_series(folder: Path) -> None:
    """512 x 512 slices under a real scanner's header, private attributes included."""
    dataset = pydicom.dcmread(get_testdata_file("CT_small.dcm"))
    dataset.set_pixel_data(np.kron(dataset.pixel_array, np.ones((4, 4), np.int16)), "MONOCHROME2", 16)
    for index in range(SLICES):
        dataset.SOPInstanceUID = pydicom.uid.generate_uid()
        dataset.ImagePositionPatient = [0, 0, index]
        dataset.save_as(folder / f"{index}.dcm")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_series(Path(folder))
        viewer = napari.Viewer()
        viewer.screenshot(flash=False)
        start, start_cpu = time.perf_counter(), time.process_time()
        (layer,) = viewer.open(folder, plugin="napari-restore")
        viewer.screenshot(flash=False)
        elapsed, cpu = time.perf_counter() - start, time.process_time() - start_cpu
        print(f"open and draw {layer.data.shape}: {elapsed:.2f} s ({cpu:.2f} s of CPU)")

        scan, memory = layer.metadata["scan"], psutil.Process().memory_info
        before, start = memory().rss, time.perf_counter()
        for index in range(SLICES):
            scan.slice(index)
        each = (time.perf_counter() - start) / SLICES
        print(f"scan.slice: {each * 1e3:.1f} ms each; memory grew by {(memory().rss - before) / 1e6:.0f} MB")
        viewer.close()


if __name__ == "__main__":
    main()
