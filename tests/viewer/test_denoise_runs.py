"""Running, previewing, stopping and failing, in a real viewer."""

import threading

import numba
import numpy as np
import pytest

import napari_restore as nr
from napari_restore.viewer.running import request
from napari_restore.viewer.running.controller import State
from napari_restore.viewer.running.request import start_run


@pytest.fixture
def runs(monkeypatch):
    """Every run that the panel starts."""
    started, start = [], start_run

    def recording_start(*args, **kwargs):
        started.append(start(*args, **kwargs))
        return started[-1]

    monkeypatch.setattr(request, "start_run", recording_start)
    return started


def test_run_gives_the_pixels_of_the_python_call(user, noisy):
    source = noisy.copy()
    layer = user.run()
    expected = nr.denoise(source)

    np.testing.assert_array_equal(layer.data, expected.image)
    np.testing.assert_array_equal(user.viewer.layers["scan"].data, source)
    assert [layer.name for layer in user.viewer.layers] == ["scan", "scan denoised"]
    assert user.status.startswith(f"Converged after {expected.iterations} iterations in ")
    assert user.panel.status.bar.value() == user.panel.status.bar.maximum()
    noise, unit = user.panel.noise.label.text().split(",")[0].split()
    assert (float(noise), unit) == (pytest.approx(20, rel=0.2), "HU")
    assert "recipe" in layer.metadata
    assert {"relative change", "energy"} < set(user.panel.inspector.plot.curves)


def test_each_model_runs_into_the_same_layer(user, noisy):
    layer = user.run()
    for index in range(1, user.panel.model.count()):
        user.panel.model.setCurrentIndex(index)
        assert user.run() is layer
        np.testing.assert_array_equal(
            layer.data, nr.denoise(noisy, model=user.panel.model.currentData()).image
        )


def test_advanced_values_reach_the_solver(user, noisy):
    user.set_stop_rules("0", "7")
    user.panel.advanced.options.inputs["weight"].value = "33"
    expected = nr.denoise(noisy, weight=33, tolerance=0, max_iterations=7)
    np.testing.assert_array_equal(user.run().data, expected.image)
    assert user.status.startswith("Reached the limit of 7 iterations")


def test_previews_flow_until_stop_keeps_the_latest_image(user, runs):
    updates = []
    user.panel.controller.runner.previewed.connect(updates.append)
    user.start_endless_run()
    user.wait_until(lambda: len(updates) >= 3)

    assert updates[0].iteration < updates[1].iteration < updates[2].iteration
    assert not np.array_equal(updates[0].image, updates[2].image)
    np.testing.assert_array_equal(user.panel.result.layer.data, updates[-1].image)
    assert user.panel.inspector.plot.curves["energy"].getData()[0][-1] == updates[-1].iteration
    assert user.status.startswith(f"Iteration {updates[-1].iteration} ")
    assert not user.panel.run_button.isEnabled()

    user.click(user.panel.stop_button)
    at_stop = runs[0].iteration
    user.wait_for_run()
    assert runs[0].iteration <= at_stop + 1
    assert user.status.startswith(f"Stopped after {runs[0].iteration} iterations")
    np.testing.assert_array_equal(user.panel.result.layer.data, runs[0].image)
    assert len(user.viewer.layers) == 2


def test_strength_runs_again_only_after_a_first_run(user, runs, noisy):
    user.panel.strength.box.setValue(0.5)
    user.settle()
    assert not user.panel.controller.running and not runs

    user.start_endless_run()
    user.set_stop_rules("", "")
    with user.qtbot.waitSignal(user.panel.controller.runner.finished):
        for position in range(21):
            user.panel.strength.slider.setValue(position)

    assert [run.result().stop_reason for run in runs] == ["cancelled", "converged"]
    np.testing.assert_array_equal(user.panel.result.layer.data, nr.denoise(noisy, strength=2).image)
    assert len(user.viewer.layers) == 2


def test_compiling_is_announced_and_stop_does_not_wait_for_it(user, monkeypatch):
    release = threading.Event()

    def slow_start(*args, start=start_run, **kwargs):
        numba.njit(lambda: 1)()
        release.wait(60)
        return start(*args, **kwargs)

    monkeypatch.setattr(request, "start_run", slow_start)
    user.click(user.panel.run_button)
    user.wait_until(lambda: user.status.startswith("Compiling"))
    user.click(user.panel.stop_button)
    assert user.panel.run_button.isEnabled()
    release.set()
    user.wait_for_workers()
    assert len(user.viewer.layers) == 1


@pytest.mark.parametrize("error", [RuntimeError, MemoryError, StopIteration])
def test_an_error_is_notified_and_run_comes_back(user, notifications, monkeypatch, error):
    def fail(*args, **kwargs):
        raise error("out of luck")

    with monkeypatch.context() as patch:
        patch.setattr(request, "start_run", fail)
        user.run_and_fail()
    assert [(note.severity, note.message) for note in notifications] == [("error", "out of luck")]
    assert user.status == "Failed: out of luck"
    assert user.run() is not None


def test_an_image_without_noise_is_explained(user):
    user.viewer.add_image(np.full((8, 8), 5.0))
    np.testing.assert_array_equal(user.run().data, 5.0)
    assert "no noise to remove" in user.status


def test_a_bad_advanced_value_is_named(user, notifications):
    user.set_stop_rules("soon", "")
    user.run_and_fail()
    assert "Tolerance" in notifications[0].message


@pytest.mark.parametrize("names", [["scan"], ["scan denoised"], ["scan", "scan denoised", "scan removed"]])
def test_deleting_layers_ends_the_run(user, notifications, names):
    user.start_endless_run()
    user.click(user.panel.result_bar.removed_button)
    layers = user.viewer.layers
    layers.selection = [layers[name] for name in names]
    layers.remove_selected()
    user.wait_for_workers()
    assert not any(name in layers for name in names)
    assert user.panel.run_button.isEnabled() == bool(layers)
    assert not user.panel.stop_button.isEnabled()
    assert not notifications


def test_closing_the_dock_ends_the_run(user, notifications):
    user.start_endless_run()
    user.click(user.panel.result_bar.before_button)
    user.viewer.window.remove_dock_widget(user.panel)
    user.wait_for_workers()
    assert user.viewer.layers["scan denoised [partial]"].visible
    assert not notifications


def test_a_change_of_model_or_under_advanced_makes_the_result_out_of_date(user):
    for change in (
        lambda: user.set_stop_rules("", "3"),
        lambda: user.panel.model.setCurrentIndex(1),
    ):
        user.run()
        assert user.panel.controller.state is State.FINISHED
        change()
        assert user.panel.controller.state is State.OUT_OF_DATE
