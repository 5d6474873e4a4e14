import csv
import math

import numpy as np
import pytest
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QFileDialog,
)
from scipy.special import ndtr

import napari_restore as nr
from napari_restore.viewer.layers.layer_slice import slice_in_view
from napari_restore.viewer.layers.result import layer_like
from napari_restore.viewer.measure.panel import MeasurePanel

STATISTICS, PROFILE, SPECTRUM, TRANSFER = range(4)


@pytest.fixture
def user(dock, shared_viewer):
    """Five slices of a rod of radius 8 mm under a Gaussian of 0.8 mm. Each is 10 HU above the last."""
    y, x = np.mgrid[:96, :160] * 0.5
    rod = 500 * ndtr((8 - np.hypot(y - 24, x - 20)) / 0.8) + 10 * np.arange(5)[:, None, None]
    rod += np.random.default_rng(0).normal(0, 5, rod.shape)
    shared_viewer.add_image(rod, name="scan", scale=(2, 0.5, 0.5), units="mm", metadata={"value_unit": "HU"})
    return dock(MeasurePanel)


def figures(user):
    """The table, as lists of numbers by row."""
    user.wait_until(lambda: not user.panel.busy)
    table = user.panel.table
    cells = [[table.item(r, c).text() for c in range(table.columnCount())] for r in range(table.rowCount())]
    return {
        table.verticalHeaderItem(at).text(): [None if text == "\N{EN DASH}" else float(text) for text in line]
        for at, line in enumerate(cells)
    }


def draw(user, kind, start, end, button=None):
    user.panel.kind_choice.setCurrentIndex(kind)
    figures(user)
    user.click(button or user.panel.draw_button)
    user.viewer.fit_to_view()
    user.drag(user.panel.shapes.layer, start, end)
    user.wait_until(lambda: user.panel.shapes.layer.mode == "select")
    return figures(user)


def add_zoomed(user, shift=0):
    source = user.viewer.layers["scan"]
    plane = slice_in_view(source, user.viewer.dims)
    pixels, plane = plane.read().repeat(2, 0).repeat(2, 1) + shift, plane.enlarged((2, 2))
    return user.viewer.add_layer(layer_like(source, plane, plane.embed(pixels), "zoomed"))


def test_a_zoomed_result_beside_its_source(user):
    add_zoomed(user, shift=7)
    user.viewer.layers["scan"].name = "renamed"
    found = draw(user, STATISTICS, (40, 32), (56, 48))
    assert [user.panel.table.horizontalHeaderItem(at).text() for at in range(2)] == ["source", "zoomed"]
    assert found["Mean (HU)"] == pytest.approx([520, 527], abs=1.5)
    assert found["Area (mm²)"] == pytest.approx([math.pi * 4**2] * 2, rel=0.08)
    assert found["Shift from source (HU)"] == [None, pytest.approx(7, abs=0.3)]
    found = draw(user, STATISTICS, (20, 90), (70, 140), user.panel.background_button)
    assert found["Contrast to noise"] == pytest.approx([100, 100], rel=0.05)
    assert draw(user, PROFILE, (48, 5), (48, 75))["Width, FWHM (mm)"] == pytest.approx([16, 16], abs=0.1)


def test_figures_follow_the_drag_the_slider_and_the_pixels(user):
    draw(user, STATISTICS, (40, 32), (56, 48))
    during, shapes = [], user.panel.shapes.layer
    user.drag(shapes, (48, 40), (48, 120), lambda: during.extend(figures(user)["Mean (HU)"]))
    assert (during[0], during[-1]) == pytest.approx((520, 20), abs=1.5)
    user.viewer.dims.set_current_step(0, 4)
    assert figures(user)["Mean (HU)"] == pytest.approx([40], abs=1.5)
    user.viewer.layers["scan"].data[4] += 100
    user.viewer.layers["scan"].refresh()
    assert figures(user)["Mean (HU)"] == pytest.approx([140], abs=1.5)


def test_texture_and_sharpness_over_several_slices(user):
    user.panel.neighbours.setValue(3)
    found = draw(user, TRANSFER, (16, 8), (80, 72))
    assert found["50% frequency (1/mm)"] == pytest.approx([0.1874 / 0.8], rel=0.02)
    assert "slice 0 to slice 4" in user.panel.status.text()
    found = draw(user, SPECTRUM, (10, 82), (86, 155))
    assert found["Noise (HU)"] == pytest.approx([5], rel=0.02)
    top, left = np.ceil(user.panel.shapes.layer.data[-1].min(axis=0)).astype(int)
    bottom, right = np.floor(user.panel.shapes.layer.data[-1].max(axis=0)).astype(int) + 1
    direct = nr.measure.noise_power_spectrum(
        user.viewer.layers["scan"].data[:, top:bottom, left:right], spacing=0.5
    )
    assert found["Mean frequency (1/mm)"] == pytest.approx([direct.mean_frequency], abs=0.0005)
    assert user.panel.plot.getPlotItem().getAxis("bottom").autoSIPrefixScale == 1
    assert not user.panel.warning.isVisible()
    add_zoomed(user)
    figures(user)
    assert user.panel.warning.text() == "zoomed: It has only 1 of the 5 slices that are measured."
    source, zoomed = (reading.curve[0] for reading in user.panel.report.readings.values())
    assert zoomed[: len(source)] == pytest.approx(source)


def test_what_cannot_be_measured_says_why(user, recwarn):
    assert draw(user, TRANSFER, (10, 82), (86, 155))["Contrast"] == [None]
    assert "No round insert" in user.panel.warning.text()
    assert not user.panel.export_button.isEnabled()
    draw(user, SPECTRUM, (10, 5), (86, 80))
    assert "not look uniform" in user.panel.warning.text()
    assert not [each for each in recwarn if each.category is nr.RestoreWarning]
    add_zoomed(user)
    user.viewer.dims.set_current_step(0, 0)
    assert figures(user)["Noise (HU)"][1] is None
    assert "zoomed: There is no slice here" in user.panel.warning.text()
    user.viewer.dims.order = (1, 0, 2)
    figures(user)
    assert user.panel.status.text().startswith("Press Draw")  # each plane has its own shapes
    user.viewer.dims.order = (0, 1, 2)
    user.viewer.layers.remove(user.panel.shapes.layer)
    figures(user)
    assert "Press Draw region" in user.panel.status.text()


def test_export(user, tmp_path, monkeypatch, notifications):
    width = draw(user, PROFILE, (48, 5), (48, 75))["Width, FWHM (mm)"][0]
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args: (str(tmp_path / "line"), ""))
    user.click(user.panel.export_button)
    with (tmp_path / "line.csv").open(encoding="utf-8-sig") as file:
        first, *points = csv.DictReader(file)
    assert (first["layer"], first["slices"], first["unit"]) == ("scan", "slice 2", "mm")
    assert float(first["value"]) == pytest.approx(width, abs=0.01)
    curve = next(iter(user.panel.report.readings.values())).curve
    assert [[float(point[key]) for point in points] for key in ("position", "value")] == np.array(
        curve
    ).tolist()
    user.click(user.panel.export_button)
    assert "exists" in user.panel.status.text()
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *args: (str(tmp_path / "no" / "a.csv"), ""))
    user.click(user.panel.export_button)
    assert "Cannot write" in user.panel.status.text()
    assert [path.name for path in tmp_path.iterdir()] == ["line.csv"]


def test_every_control_has_a_tooltip(user):
    kinds = QAbstractButton, QAbstractItemView, QAbstractSpinBox, QComboBox
    controls = [each for each in vars(user.panel).values() if isinstance(each, kinds)]
    assert len(controls) == 8
    assert all(each.toolTip() for each in controls)


def test_a_new_widget_takes_over_the_shapes_of_a_closed_one(user, dock):
    before = draw(user, STATISTICS, (40, 32), (56, 48))
    closed = MeasurePanel(user.viewer)
    closed.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    user.viewer.dims.set_current_step(0, 3)
    user.viewer.theme = "light"
    user.viewer.layers.remove(add_zoomed(user))
    user.panel.shapes.layer.refresh()
    assert figures(dock(MeasurePanel))["Mean (HU)"] == pytest.approx([before["Mean (HU)"][0] + 10], abs=1.5)
