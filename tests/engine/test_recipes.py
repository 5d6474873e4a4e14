import json
from pathlib import Path

import numpy as np
import pytest
from python_calls import python_call
from reference import noisy, shapes

import napari_restore as nr

IMAGE = noisy(shapes(32, 36))
MASK = np.indices(IMAGE.shape).sum(axis=0) % 17 < 2
STORED = Path(__file__).parent / "recipes"
CALLS = [
    lambda: nr.denoise(
        IMAGE, strength=np.float32(1.3), solver=nr.solvers.LALM(b=0.3), spacing=np.array([0.7, 0.9])
    ),
    lambda: nr.inpaint(IMAGE, MASK, model="tv"),
    lambda: nr.zoom(IMAGE, (2, 3), sampling="point"),
    lambda: nr.deblur(IMAGE, np.array([[1, 3.3], [0.1, 2]]) / 7, border="reflect"),
    lambda: nr.remove_impulses(IMAGE, model="tv-l1", weight=0.8),
]


@pytest.mark.parametrize("call", CALLS)
def test_a_saved_recipe_and_its_python_call_replay_to_the_same_pixels(call, tmp_path):
    first = call()
    first.recipe.save(tmp_path / "recipe.json")
    loaded = nr.load_recipe(tmp_path / "recipe.json")
    assert loaded == first.recipe
    given = {"mask": MASK} if loaded.task == "inpaint" else {}
    for reuse in (False, True):
        assert np.array_equal(
            nr.apply(tmp_path / "recipe.json", IMAGE, reuse=reuse, **given).image, first.image
        )
    assert np.array_equal(
        eval(python_call(loaded), {"nr": nr, "image": IMAGE, "mask": MASK}).image, first.image
    )


def test_automatic_values_are_chosen_anew_unless_reused():
    recipe, noisier = nr.denoise(IMAGE).recipe, noisy(shapes(32, 36), 30)
    assert nr.apply(recipe, noisier).recipe.chosen["noise"] == pytest.approx(30, rel=0.2)
    assert nr.apply(recipe, noisier, reuse=True).recipe.chosen == recipe.chosen


@pytest.mark.parametrize("path", sorted(STORED.glob("format1-*.json")), ids=lambda path: path.stem)
def test_released_recipes_give_the_pixels_that_their_release_gave(path):
    stored = np.load(STORED / f"{path.stem.split('-')[0]}-pixels.npz")
    given = {"mask": stored["mask"]} if "inpaint" in path.name else {}
    result = nr.apply(path, stored["salt" if "salt" in path.name else "image"], reuse=True, **given)
    assert result.recipe.settings == json.loads(path.read_text())["settings"]
    # Another processor rounds differently. The image spans about 200. Zoom's line searches amplify the
    # rounding, so the release's zoom is stored as it came out with AVX-512 and with AVX2.
    released = [pixels for name, pixels in stored.items() if name.split(",")[0] == path.stem]
    assert min(np.sqrt(np.mean((result.image - pixels) ** 2)) for pixels in released) < 0.05


def format2_input(path):
    """The image that the file's name gives after the task, and the arrays that its recipe cannot hold."""
    stored = np.load(STORED / "format2-pixels.npz")
    given = {"mask": stored["mask"]} if "inpaint" in path.name else {}
    return stored[path.stem.split("-")[2]], {"noise": stored["map"]} if "map" in path.name else given


@pytest.mark.parametrize("path", sorted(STORED.glob("format2-*.json")), ids=lambda path: path.stem)
def test_recipes_of_format_2_keep_their_pixels_and_their_chosen_values(path):
    image, given = format2_input(path)
    result = nr.apply(path, image, reuse=True, **given)
    change = np.load(STORED / "format2-pixels.npz")[path.stem] / 32  # Storing it so adds an error of 0.009.
    assert np.sqrt(np.mean((result.image - image - change) ** 2)) < 0.02
    assert result.recipe.chosen == json.loads(path.read_text())["chosen"]
    assert not any("noise" in sentence for sentence in result.warnings)


@pytest.mark.parametrize(
    ("name", "change", "stage"),
    [
        ("photons", {"strength": 2}, "variance stabilisation"),
        ("photons", {"refine": True}, "patch refinement"),
        ("photons", {"protect": True}, "structure protection"),
        ("photons", {"noise": 9}, "structure protection"),
        ("ct-weight", {"refine": True}, "patch refinement"),
        ("ct-weight", {"weight": 9}, "detail recovery"),
    ],
)
def test_a_setting_changed_in_a_recipe_of_format_2_takes_effect_and_is_recorded(
    name, change, stage, tmp_path
):
    image, _ = format2_input(path := STORED / f"format2-denoise-{name}.json")
    result = nr.apply(path, image, reuse=True, **change)
    assert stage in result.recipe.chosen["stages"]
    assert not np.array_equal(result.image, nr.apply(path, image, reuse=True).image)
    result.recipe.save(tmp_path / "changed.json")
    assert np.array_equal(nr.apply(tmp_path / "changed.json", image, reuse=True).image, result.image)


@pytest.mark.parametrize(
    ("name", "settings"), [("uneven-map", {}), ("ct-weight", {"weight": 30, "keep_contrast": True})]
)
def test_with_another_noise_map_than_the_recipes_the_noise_is_found_anew(name, settings):
    image, _ = format2_input(path := STORED / f"format2-denoise-{name}.json")
    levels = np.broadcast_to(np.linspace(5, 30, image.shape[1]), image.shape)
    reused, fresh = (
        nr.apply(path, image, reuse=True, noise=levels),
        nr.denoise(image, noise=levels, **settings),
    )
    np.testing.assert_allclose(reused.image, fresh.image, atol=1e-2)


def test_a_stage_that_is_turned_on_under_reuse_gets_the_noise_that_the_recipe_lacks():
    reused = nr.apply(nr.denoise(IMAGE, weight=10).recipe, IMAGE, reuse=True, keep_contrast=True)
    assert np.array_equal(reused.image, nr.denoise(IMAGE, weight=10, keep_contrast=True).image)


def test_the_recipe_lists_the_stages_that_ran():
    assert nr.denoise(IMAGE).recipe.chosen["stages"] == ["solver", "detail recovery", "structure protection"]
    assert nr.denoise(IMAGE, weight=10).recipe.chosen["stages"] == ["solver"]
    assert nr.remove_impulses(IMAGE).recipe.chosen["stages"] == ["inward fill", "solver", "edge following"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
def test_files_from_windows_editors_load(encoding, tmp_path):
    (tmp_path / "r.json").write_bytes(
        '{\r\n"task": "denoise",\r\n"settings": {"strength": 2}\r\n}\r\n'.encode(encoding)
    )
    assert nr.load_recipe(tmp_path / "r.json").settings == {"strength": 2}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"task": "denoise", "setings": {}}', "unknown key 'setings'"),
        ('{"task": "denoise", "settings": {"strenght": 2}}', "no setting 'strenght'"),
        ('{"task": "denoise", "settings": {"strength": "1,5"}}', "strength must be a number, not '1,5'"),
        ('{"task": "denoise", "settings": {"strength": NaN}}', "strength must be finite"),
        ('{"task": "denoise", "settings": {"noise": 1, "noise": 2}}', "'noise' twice"),
        ('{"task": "denoise", "settings": {"solver": {"name": "lalm", "c": 1}}}', "not 'c'"),
        ('{"task": "denoise", "settings": []}', '"settings" must be'),
        ('{"task": "denoise", "settings": {"noise": 1, "Noise": 2}}', "'noise' twice"),
        ('{"format": 1.5, "task": "denoise"}', "whole number"),
        ('{"task": "denoise", "chosen": {"weight": -1}}', "chosen weight must be at least 0"),
        ('{"task": "denoise", "chosen": {"wieght": 1}}', "not 'wieght'"),
        ('{"task": "__import__"}', "task must be one of"),
        ('{"format": 99, "task": "sharpen", "more": 1}', "newer version"),
        ('{"task": "denoise",\n}', "line 2"),
        ("[1]", "not a recipe"),
        ("", "not valid JSON"),
    ],
)
def test_a_fault_is_named(text, words, tmp_path):
    (tmp_path / "mine.json").write_text(text)
    with pytest.raises(ValueError, match=r"mine\.json") as caught:
        nr.load_recipe(tmp_path / "mine.json")
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("content", "task", "settings"),
    [
        ({"Format": "1.0", "Task": " Denoise", "settings": None, "chosen": None}, "denoise", {}),
        ({"format": 2.0, "steps": [{"TASK": "impulses"}]}, "remove_impulses", {}),
        (
            {"task": "Remove-Impulses", "Settings": {"Model": "TV_L1", "max-iterations": "20"}},
            "remove_impulses",
            {"model": "tv-l1", "max_iterations": 20},
        ),
        (
            {"task": ["zoom"], "settings": {"factor": ["2", 3], "sampling": "Point", "volume": "FALSE"}},
            "zoom",
            {"factor": [2, 3], "sampling": "point", "volume": False},
        ),
        (
            {"task": "denoise", "settings": {"strength": [1.5], "solver": {"Name": "LALM", "b": "3e-1"}}},
            "denoise",
            {"strength": 1.5, "solver": {"name": "lalm", "b": 0.3}},
        ),
    ],
)
def test_harmless_respellings_load(content, task, settings, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(content))
    assert nr.load_recipe(tmp_path / "r.json") == nr.Recipe(task, settings)
