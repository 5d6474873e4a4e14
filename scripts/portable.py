"""Run or test napari-restore without a Unix shell. The first use installs it into .venv.

python scripts/portable.py run [ARGUMENTS]     arguments go to the napari-restore command
python scripts/portable.py test [ARGUMENTS]    arguments go to pytest
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")
# scripts/environment.sh keeps the same two markers, so both can use one environment.
INSTALLED, COMPILED = VENV / "installed.toml", VENV / "compiled"


def is_usable() -> bool:
    """Whether the environment starts and was made here. It holds absolute paths, so it cannot be moved."""
    try:
        starts = subprocess.run([PYTHON, "-m", "pip", "--version"], capture_output=True, check=False)
        made_here = str(VENV) in (VENV / "pyvenv.cfg").read_text(encoding="utf-8")
    except OSError:
        return False
    return made_here and not starts.returncode


def prepare_environment() -> None:
    if not is_usable():
        if Path(sys.prefix).resolve() == VENV:
            sys.exit(f"{VENV} must be made anew. Deactivate it, then try again.")
        venv.create(VENV, clear=True, symlinks=os.name != "nt", with_pip=True)
    project = (ROOT / "pyproject.toml").read_bytes()
    if not INSTALLED.exists() or INSTALLED.read_bytes() != project:
        print(f"Installing napari-restore into {VENV}. The first time takes a few minutes.", file=sys.stderr)
        pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        if subprocess.call([*pip, "-e", ".[qt,test,lint]"], cwd=ROOT):
            sys.exit("The installation failed. Correct the error above, then try again.")
        INSTALLED.write_bytes(project)


def compile_solvers() -> None:
    if not COMPILED.exists() or COMPILED.stat().st_mtime < INSTALLED.stat().st_mtime:
        print("Compiling the solvers, so that the first Run need not wait.", file=sys.stderr)
        # After a failure they compile at their first use, which reports the cause.
        if not subprocess.call([PYTHON, "-m", "napari_restore.tasks.precompile"]):
            COMPILED.touch()


def hand_over(command: list[str], folder: Path | None = None) -> int:
    """Ctrl+C reaches the child too. This process waits until the child has tidied up."""
    with subprocess.Popen(command, cwd=folder) as child:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return child.wait()


def main() -> int:
    action, *arguments = sys.argv[1:] or [""]
    if action not in ("run", "test"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 (any Python may start this script)
        sys.exit("Python 3.11 or newer is needed. Install it, and start this script with it.")
    prepare_environment()
    if action == "test":
        arguments = arguments or ["--numprocesses=auto", "--maxprocesses=4"]
        return hand_over([str(PYTHON), "-m", "pytest", *arguments], ROOT)
    compile_solvers()
    return hand_over([str(PROGRAMS / "napari-restore"), *arguments])


if __name__ == "__main__":
    sys.exit(main())
