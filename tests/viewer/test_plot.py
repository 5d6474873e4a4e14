import numpy as np
import pytest

from napari_restore.viewer.plot import ConvergencePlot


@pytest.fixture
def plot(qtbot):
    qtbot.addWidget(plot := ConvergencePlot())
    plot.set_theme("dark")
    return plot


def test_values_without_a_logarithm_are_left_out(plot):
    plot.draw({"seconds": [1] * 5, "relative change": [0.1, 0, np.nan, np.inf, 1e-3], "energy": [0] * 5}, 0)
    plot.grab()
    assert list(plot.curves) == ["relative change", "energy"]
    np.testing.assert_allclose(plot.curves["relative change"].getData(), [[1, 5], [-1, -3]])


def test_a_long_history_is_thinned_but_keeps_its_ends(plot):
    plot.draw({"energy": list(np.linspace(1e30, 1e-30, 100_000))}, 0)
    plot.grab()
    iterations, _ = plot.curves["energy"].getData()
    assert (iterations[0], iterations[-1]) == (1, 100_000)
    assert len(iterations) < 1000


def test_the_legend_names_the_tolerance_only_if_there_is_one_and_takes_no_markup(plot):
    for tolerance in (1e-3, 0):
        plot.draw({"<i>gap": [1.0]}, tolerance)
        assert ("tolerance" in plot.legend.text()) == (tolerance > 0)
        assert "&lt;i&gt;gap" in plot.legend.text()
