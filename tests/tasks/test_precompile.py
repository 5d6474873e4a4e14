import subprocess

import pytest

from napari_restore.tasks.precompile import start_process


def test_another_process_compiles_the_diagnostics_before_the_solvers_step(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    process = start_process("denoise")
    try:
        while not any(tmp_path.rglob("lalm_kernels.measure*.nbi")):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.05)
        assert not any(tmp_path.rglob("lalm_kernels.iterate*"))
    finally:
        process.kill()
        process.wait()
