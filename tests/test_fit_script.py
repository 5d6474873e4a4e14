"""The script that fits the noise estimate runs, and writes files like those that ship."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_restore
from napari_restore.estimation.noise_network import fitted
from napari_restore.models.detail import fitted_rule

SCRIPTS = Path(__file__).parents[1] / "scripts"


def test_a_tiny_fit_writes_both_files(tmp_path):
    pytest.importorskip("optax")
    subprocess.run(
        [sys.executable, SCRIPTS / "fit_noise.py", "--size", "1e-5", "--out", tmp_path], check=True
    )
    weights = dict(np.load(tmp_path / "estimation/noise_network.npz"))
    rule = {
        name: np.array(x) for name, x in json.loads((tmp_path / "models/detail.json").read_text()).items()
    }
    for new, shipped in ((weights, fitted()), (rule, fitted_rule()._asdict())):
        assert {name: x.shape for name, x in new.items()} == {name: x.shape for name, x in shipped.items()}
        assert all(np.isfinite(x).all() for x in new.values())
    assert weights["out bias"].any()  # It starts at zero.


def test_every_kind_of_noise_is_seeded(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    from noise_fit import noise

    first, second = (noise.Simulator(np.random.default_rng(3), 2) for _ in range(2))
    for kind in noise.KINDS:
        pair = first.draw(64, kind)
        assert np.array_equal(pair.noisy, second.draw(64, kind).noisy)
        assert pair.noisy.shape == pair.clean.shape == (64, 64) and np.isfinite(pair.noisy - pair.clean).all()


def test_the_fitted_file_is_small():
    assert (Path(napari_restore.__file__).parent / "estimation/noise_network.npz").stat().st_size < 10**6
