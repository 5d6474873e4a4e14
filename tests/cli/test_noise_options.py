"""The options --noise, --noise-map, --protect and --grain."""

import shlex

import numpy as np
import pytest
from python_calls import python_call
from reference import noisy, shapes

import napari_restore as nr
from napari_restore.tasks.recipes import shell_command

IMAGE = noisy(shapes(32, 36))
MAP = np.broadcast_to(np.linspace(5, 30, 36), IMAGE.shape)


def test_one_level_before_the_files_and_grain(command):
    np.save("in.npy", IMAGE)
    assert command("denoise", "--noise", 10, "in.npy", "out.npy", "--grain", 0.3)[0] == 0
    assert np.array_equal(np.load("out.npy"), nr.denoise(IMAGE, noise=10, grain=0.3).image)
    assert command("inpaint", "in.npy", "filled.npy", "--above", 185, "--grain", 1)[0] == 0
    assert np.array_equal(np.load("filled.npy"), nr.inpaint(IMAGE, IMAGE >= 185, grain=1).image)


def test_a_level_for_each_channel_as_a_recipes_command_writes_it(command):
    colour = np.stack([noisy(shapes(32, 36), seed=seed) for seed in range(3)])
    np.save("in.npy", colour)
    expected = nr.denoise(colour, noise=[5, 10, 20], channel_axis=0)
    options = shlex.split(shell_command(expected.recipe))[4:]
    assert command("denoise", *options, "in.npy", "out.npy", "--channel-axis", 0)[0] == 0
    assert np.array_equal(np.load("out.npy"), expected.image)
    status, _, errors = command("denoise", "in.npy", "two.npy", "--noise", "5,10", "--channel-axis", 0)
    assert (status, len(errors)) == (1, 1) and "noise" in errors[0]


def test_a_map_in_a_command_and_in_a_batch(command):
    np.save("in.npy", IMAGE)
    np.save("map.npy", MAP)
    expected = nr.denoise(IMAGE, noise=MAP).image
    assert (
        command("denoise", "in.npy", "out.npy", "--noise-map", "map.npy", "--save-recipe", "r.json")[0] == 0
    )
    assert np.array_equal(np.load("out.npy"), expected)
    batch = "apply", "r.json", "in.npy", "--out", "out", "--noise-map", "map.npy", "--overwrite"
    assert command(*batch)[0] == 0
    assert np.array_equal(np.load("out/in.npy"), expected)
    np.save("map.npy", (2 * MAP).astype(np.float32))
    assert "1 written" in command(*batch)[1]


def test_a_map_that_cannot_be_used(command):
    np.save("in.npy", IMAGE)
    np.save("map.npy", MAP[:9])
    status, _, errors = command("denoise", "in.npy", "out.npy", "--noise-map", "map.npy")
    assert (status, len(errors)) == (1, 1) and "does not fit" in errors[0]
    nr.Recipe("zoom", {"factor": 2}).save("r.json")
    status, _, errors = command("apply", "r.json", "in.npy", "--out", "out", "--noise-map", "map.npy")
    assert status == 1 and "the recipe is for zoom" in errors[0]
    with pytest.raises(SystemExit):
        command("denoise", "in.npy", "out.npy", "--noise-map", "map.npy", "--noise", 3)


def test_a_noise_model_in_a_recipe_its_call_and_its_command(command):
    np.save("in.npy", IMAGE)
    expected = nr.denoise(IMAGE, noise=nr.estimate_noise(noisy(shapes(), 25)))
    assert isinstance(expected.recipe.settings["noise"], dict)
    assert np.array_equal(
        eval(python_call(expected.recipe), {"nr": nr, "image": IMAGE}).image, expected.image
    )
    options = shlex.split(shell_command(expected.recipe))[4:]
    assert command("denoise", "in.npy", "out.npy", *options, "--save-recipe", "r.json")[0] == 0
    assert command("apply", "r.json", "in.npy", "--out", "anew")[0] == 0
    assert command("apply", "r.json", "in.npy", "--out", "reused", "--reuse")[0] == 0
    for path in ("out.npy", "anew/in.npy", "reused/in.npy"):
        assert np.array_equal(np.load(path), expected.image)
    status, _, errors = command("denoise", "in.npy", "no.npy", "--noise", "{'levels':[1]}")
    assert status == 1 and "lacks" in errors[0]
    with pytest.raises(SystemExit):
        command("denoise", "in.npy", "no.npy", "--noise", options[-1][:-9])


@pytest.mark.parametrize(("flag", "weight"), [("--protect", 60), ("--no-protect", None)])
def test_protection_is_switched_against_its_default(command, flag, weight):
    np.save("in.npy", IMAGE)
    options = ["--weight", weight] if weight else []
    assert command("denoise", "in.npy", "out.npy", flag, *options, "--save-recipe", "r.json")[0] == 0
    recipe, protect = nr.load_recipe("r.json"), flag == "--protect"
    assert ("structure protection" in recipe.chosen["stages"]) == protect
    assert flag in shell_command(recipe).split()
    assert np.array_equal(np.load("out.npy"), nr.denoise(IMAGE, protect=protect, weight=weight).image)
