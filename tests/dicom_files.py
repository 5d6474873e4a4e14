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


def save(dataset, path):
    dataset.save_as(path, enforce_file_format=True)
    return path
