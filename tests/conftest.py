from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real scans and photographs, which may not be redistributed with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"needs the test data in {folder}")
    return folder
