from napari_restore.tasks.precompile import start_process


def test_another_process_compiles_all_but_the_solvers_step(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert start_process("denoise", skip_steps=True).wait() == 0
    cached = " ".join(path.name for path in tmp_path.rglob("*.nbi"))
    assert "lalm_kernels.measure" in cached and "smoothing._blur_planes" in cached
    assert "lalm_kernels.iterate" not in cached
