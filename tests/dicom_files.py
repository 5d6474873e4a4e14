"""DICOM files built for the tests."""

import numpy as np
from pydicom import Dataset, uid

STORED = np.arange(12, dtype=np.int16).reshape(3, 4) * 200


def ct_slice(stored=STORED, **attributes):
    dataset = Dataset()
    dataset.SOPClassUID = uid.CTImageStorage
    dataset.set_pixel_data(stored, "MONOCHROME2", 16)
    dataset.update({"Modality": "CT", "RescaleSlope": 1, "RescaleIntercept": -1024, **attributes})
    return dataset


def item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return [dataset]


def save(dataset, path):
    dataset.save_as(path, enforce_file_format=True)
    return path


def save_series(folder, heights, *, shift=0.0, **attributes):
    """Axial slices of STORED plus their rank in `heights`, with names and numbers that run the other way."""
    folder.mkdir(parents=True, exist_ok=True)
    common = {
        "SeriesInstanceUID": uid.generate_uid(),
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [0.5, 2],
    }
    paths = []
    for rank, height in enumerate(heights):
        dataset = ct_slice(STORED + rank, **common | attributes)
        dataset.ImagePositionPatient = [10, round(20 + shift * height, 4), height]
        dataset.InstanceNumber = 99 - rank
        paths.append(save(dataset, folder / f"IM{99 - rank}"))
    return paths
