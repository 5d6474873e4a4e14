"""Charts, their drawing, the CSV and the recorder, without a viewer."""

import csv
import io
from xml.etree import ElementTree

import numpy as np
import pytest

import napari_restore as nr
from napari_restore.viewer.figures import save_figure
from napari_restore.viewer.inspector.axis import Axis
from napari_restore.viewer.inspector.chart import chart_of
from napari_restore.viewer.inspector.export import figure_of
from napari_restore.viewer.inspector.history import Record, history_csv
from napari_restore.viewer.inspector.overlays import field_look, level_lines
from napari_restore.viewer.inspector.plot import ConvergencePlot
from napari_restore.viewer.labels import describe_settings
from napari_restore.viewer.running import recorder


@pytest.fixture
def plot(qtbot):
    qtbot.addWidget(plot := ConvergencePlot())
    plot.set_theme("dark")
    return plot


def record(history, name="run", **more):
    count = len(next(iter(history.values())))
    return Record(1, name, {"seconds": [0.5 * (at + 1) for at in range(count)], **history}, **more)


def test_values_without_a_logarithm_are_left_out(plot):
    plot.draw(chart_of([record({"relative change": [0.1, 0, np.nan, np.inf, 1e-3], "energy": [0] * 5})]))
    plot.grab()
    assert list(plot.curves) == ["relative change", "energy"]
    np.testing.assert_allclose(plot.curves["relative change"].getData(), [[1, 5], [-1, -3]])


def test_scores_are_linear_and_can_be_drawn_against_time(plot):
    plot.draw(chart_of([record({"SNR": [-3, np.nan, 12]})], ["SNR"], by_time=True))
    plot.grab()
    np.testing.assert_allclose(plot.curves["1. run"].getData(), [[0.5, 1.5], [-3, 12]])


def test_a_long_history_is_thinned_but_keeps_its_ends(plot):
    plot.draw(chart_of([record({"energy": list(np.linspace(1e30, 1e-30, 100_000))})]))
    plot.grab()
    iterations, _ = plot.curves["energy"].getData()
    assert (iterations[0], iterations[-1]) == (1, 100_000)
    assert len(iterations) < 1000


def test_the_legend_names_the_tolerance_only_if_there_is_one_and_takes_no_markup(plot):
    for tolerance in (1e-3, 0):
        plot.draw(chart_of([record({"<i>gap": [1.0]}, tolerance=tolerance)]))
        assert ("tolerance" in plot.legend.text()) == (tolerance > 0)
        assert "&lt;i&gt;gap" in plot.legend.text()


def test_the_csv_has_every_quantity_from_iteration_0_and_no_formula():
    first = record({"energy": [1 / 3, np.nan]}, "=1+1", initial={"energy": 2}, stage_names={1: "a", 2: "b"})
    text = history_csv([first, record({"SNR": [-2.0]}, 'a, "b"')])
    assert list(csv.reader(io.StringIO(text))) == [
        ["run", "description", "iteration", "stage", "seconds", "energy", "SNR"],
        ["1", "'=1+1", "0", "a", "0.0", "2.0", ""],
        ["1", "'=1+1", "1", "a", "0.5", repr(1 / 3), ""],
        ["1", "'=1+1", "2", "b", "1.0", "", ""],
        ["1", 'a, "b"', "0", "", "0.0", "", ""],
        ["1", 'a, "b"', "1", "", "0.5", "", "-2.0"],
    ]


def test_a_figure_has_labels_and_reads_no_name_as_a_formula(tmp_path):
    history = {"relative change": [1, 1e-2, 1e-4], "energy": [3, 9, 8]}
    run = record(history, r"$\oops{$ & <b>", stage_names={1: "coarse", 2: "fine"})
    figure = figure_of(chart_of([run], ["relative change", "energy"]))
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), [3, np.nan, 9, 8])
    save_figure(tmp_path / "a.svg", figure)
    words = "".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert all(text in words for text in ("Iteration", "Energy", "Relative change", "fine", run.description))
    assert "mathdefault" not in words


@pytest.mark.parametrize("kind", ["log", "linear"])
def test_any_range_has_at_least_two_distinct_ticks(qapp, kind):
    axis, rng = Axis("left"), np.random.default_rng(0)
    axis.configure(kind, "", "white")
    for _ in range(500):
        low, size = rng.uniform(-9, 3), rng.uniform(60, 400)
        high = low + 10 ** rng.uniform(-4, 1.3)
        ((spacing, ticks),) = axis.tickValues(low, high, size)
        labels = axis.tickStrings(ticks, 1, spacing)
        assert 2 <= len(set(labels)) == len(labels) <= max(size / 12, 6), (low, high, size, labels)
        assert low - 1e-9 <= min(ticks) and max(ticks) <= high + 1e-9


def test_the_level_lines_of_a_cone_are_circles():
    cone = np.hypot(*np.mgrid[-40:41, -40:41]).astype(np.float32)
    cone[:3, :3] = np.nan
    lines = level_lines(cone, np.array([10, 25]))
    factor = len(lines) / len(cone)
    radii = np.hypot(*((np.argwhere(lines) + 0.5) / factor - 40.5).T)
    assert set(radii.round()) == {10, 25} and np.abs(radii - radii.round()).max() < 0.15


def test_a_field_is_clear_at_zero_and_not_cut_off():
    for field, lowest in (([-0.1, 3, np.nan], -5), ([0, 3], 0)):
        look = field_look(np.array(field))
        assert look["contrast_limits"] == (lowest, 5)
        assert look["colormap"].map([-lowest / (5 - lowest)])[0, 3] == 0


def test_settings_are_worded_for_people():
    settings = {"model": "tv", "solver": "pdm", "refine": True, "protect": False, "spacing": [1, 2]}
    assert (
        describe_settings("denoise", settings)
        == "Total variation, Primal-dual (pdm), best quality, protect off"
    )


def recorded(task, image, notes, **settings):
    """Yields the run at each iteration, from 0 on."""
    run = nr.start(task, image, **settings)
    run.diagnostics = False
    notes.begin(run, image)
    yield run
    for _ in run:
        notes.record(run, image)
        yield run


@pytest.mark.parametrize(("megabytes", "count"), [(0.11, 5), (0.01, 0)])
def test_snapshots_span_the_run_within_their_bound(noisy, monkeypatch, megabytes, count):
    monkeypatch.setattr(recorder, "SNAPSHOT_MEGABYTES", megabytes)
    notes = recorder.Recorder(every_iteration=True)
    for _ in recorded("denoise", noisy, notes, tolerance=0, max_iterations=40):
        assert sum(make().nbytes for make in notes.snapshots.values()) <= megabytes * 1e6
    kept = list(notes.snapshots)
    assert len(kept) == count
    assert not kept or (kept[0] == 0 and kept[-1] > 36 and np.diff(np.log1p(kept)).max() < 2)


def test_recording_keeps_to_a_tenth_of_the_run(noisy, monkeypatch):
    """By a clock on which a step takes 1 ms, and so does each recording."""
    ticks = iter(np.arange(0, 100, 1e-3))
    for module in ("engine.loop", "viewer.running.recorder"):
        monkeypatch.setattr(f"napari_restore.{module}.solving_time", lambda: next(ticks))
    notes = recorder.Recorder()
    *_, run = recorded("denoise", noisy, notes, tolerance=0, max_iterations=700)
    measured = np.flatnonzero(np.isfinite(run.history["energy"]))
    assert notes.seconds["recording"] <= 0.1 * run.seconds
    assert list(measured[:10]) == list(range(10)) and np.diff([*measured, 700]).max() <= 25


def test_the_energy_of_iteration_0_is_that_of_the_input(noisy):
    notes = recorder.Recorder()
    run = next(recorded("denoise", noisy, notes, model="tv", weight=20, noise=20))
    padded = np.pad(run.phase.solver.image[0, 0], (0, 1), "edge")
    variation = np.hypot(np.diff(padded, axis=0)[:, :-1], np.diff(padded, axis=1)[:-1]).mean()
    assert notes.initial["energy"] == pytest.approx(variation, rel=1e-4)
    np.testing.assert_allclose(notes.snapshots[0](), noisy, atol=1e-3)


@pytest.mark.parametrize("task", ["denoise", "inpaint", "zoom", "deblur", "remove_impulses"])
def test_a_snapshot_is_the_image_of_its_iteration(noisy, task):
    holes = np.random.default_rng(1).random(noisy.shape) < 0.2
    image = np.where(holes, 400, noisy) if task == "remove_impulses" else noisy
    own = {"inpaint": {"mask": holes}, "zoom": {"factor": 2}, "deblur": {"psf": np.ones((3, 3))}}
    notes, images = recorder.Recorder(every_iteration=True), {}
    for run in recorded(task, image, notes, max_iterations=12, **own.get(task, {})):
        images[run.iteration] = run.image
    assert len(images) > 2
    for iteration, expected in images.items():
        np.testing.assert_array_equal(notes.snapshots[iteration](), expected)
