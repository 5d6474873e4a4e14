import subprocess
import sys

import pytest

from napari_restore._version import __version__
from napari_restore.cli import main


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"napari-restore {__version__}\n"


def test_help_needs_nothing_heavy():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['napari', 'qtpy', 'numba', 'pydicom']));"
        "from napari_restore.cli import main; main(['--help'])"
    )
    assert "view" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_missing_file(tmp_path, capsys):
    assert main(["view", str(tmp_path / "absent.dcm")]) == 1
    assert "absent.dcm does not exist" in capsys.readouterr().err


def test_missing_qt(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "qtpy.QtWidgets", None)
    assert main([]) == 1
    assert "pip install PyQt6" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_missing_display(monkeypatch, capsys):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(variable, raising=False)
    assert main([]) == 1
    assert "needs a display" in capsys.readouterr().err
