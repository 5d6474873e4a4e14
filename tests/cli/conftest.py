import numpy as np
import pytest
from dicom_files import ct_slice, save
from pydicom import uid
from reference import noisy, shapes

from napari_restore.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder. Returns its status, its output and its lines of complaint."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        printed = capsys.readouterr()
        return status, printed.out, printed.err.splitlines()

    return run


@pytest.fixture
def series(tmp_path):
    def build(name="study", count=6, side=40):
        (tmp_path / name).mkdir(parents=True)
        common = {
            "SeriesInstanceUID": uid.generate_uid(),
            "PatientName": "Hidden^Person",
            "PixelSpacing": [0.7, 0.8],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        }
        for z in range(count):
            stored = noisy(shapes(side, side) + 1000, seed=z).astype(np.int16)
            save(ct_slice(stored, ImagePositionPatient=[0, 0, 2 * z], **common), tmp_path / name / f"{z}.dcm")
        return tmp_path / name

    return build
