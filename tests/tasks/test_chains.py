import json

import dask.array as da
import numpy as np
import pytest
from python_calls import python_call
from reference import noisy, shapes

import napari_restore as nr
from napari_restore.cli import main
from napari_restore.io.writing import describe_recipe
from napari_restore.tasks.recipes import shell_command

IMAGE = noisy(shapes(40, 44)).astype(np.float32)
MASK = np.hypot(*(np.indices(IMAGE.shape) - 20)) < 4
DENOISE_THEN_ZOOM = nr.Recipe("zoom", {"factor": 2}).after(nr.Recipe("denoise", {"strength": 2}))


@pytest.mark.parametrize("reuse", [False, True])
def test_a_result_remembers_its_steps_and_its_file_replays_them(reuse, tmp_path):
    result = nr.zoom(nr.denoise(nr.inpaint(IMAGE, MASK), strength=2), 2)
    by_hand = nr.zoom(nr.denoise(nr.inpaint(IMAGE, MASK).image, strength=2).image, 2)
    assert [step.task for step in result.recipe.steps] == ["inpaint", "denoise", "zoom"]
    result.recipe.save(tmp_path / "chain.json")
    assert nr.load_recipe(tmp_path / "chain.json") == result.recipe
    again = nr.apply(tmp_path / "chain.json", IMAGE, mask=MASK, reuse=reuse)
    assert np.array_equal(again.image, by_hand.image) and again.recipe == result.recipe


def test_masks_and_spacing_follow_a_zoom():
    recipe = nr.Recipe("inpaint", {}).after(nr.Recipe("zoom", {"factor": [1, 2]}))
    large = MASK.repeat(2, axis=1)
    by_hand = nr.inpaint(nr.zoom(IMAGE, (1, 2), spacing=(1, 2)).image, large, spacing=(1, 1)).image
    for mask in (MASK, large):
        assert np.array_equal(nr.apply(recipe, IMAGE, mask=mask, spacing=(1, 2)).image, by_hand)


def test_a_change_goes_to_the_one_step_that_has_it():
    assert nr.apply(DENOISE_THEN_ZOOM, IMAGE, noise=3).recipe.earlier[0].chosen["noise"] == 3
    with pytest.raises(TypeError, match="model could be meant for several steps"):
        nr.apply(DENOISE_THEN_ZOOM, IMAGE, model="tv")
    with pytest.raises(TypeError, match=r"No step .* 'psf'"):
        nr.apply(DENOISE_THEN_ZOOM, IMAGE, psf=[[1]])


def test_an_earlier_steps_failure_and_warnings_are_not_lost():
    assert nr.zoom(nr.denoise(IMAGE, max_iterations=1), 2).stop_reason == "max_iterations"
    with pytest.warns(nr.RestoreWarning):
        first = nr.denoise(np.dstack([IMAGE] * 3), max_iterations=1)
    assert nr.denoise(first, channel_axis=-1, max_iterations=1).warnings[:1] == first.warnings


def test_a_chain_stays_lazy():
    stack = np.stack([IMAGE, IMAGE[::-1]])
    lazy = nr.apply(DENOISE_THEN_ZOOM, da.from_array(stack))
    assert lazy.stop_reason == "lazy"
    assert np.array_equal(lazy.image.compute(), nr.apply(DENOISE_THEN_ZOOM, stack).image)


def test_a_batch_runs_the_chain_and_records_it(tmp_path, capsys):
    stack = np.stack([IMAGE, IMAGE[::-1]])
    np.save(tmp_path / "in.npy", stack)
    DENOISE_THEN_ZOOM.save(tmp_path / "chain.json")
    command = [
        "apply",
        str(tmp_path / "chain.json"),
        str(tmp_path / "in.npy"),
        "--out",
        str(tmp_path / "out"),
    ]
    assert main(command) == 0
    assert np.array_equal(np.load(tmp_path / "out/in.npy"), nr.apply(DENOISE_THEN_ZOOM, stack).image)
    assert len(nr.load_recipe(tmp_path / "out/.napari-restore/in.npy/recipe.json").steps) == 2
    assert main(command) == 0 and "1 already done" in capsys.readouterr().out


def test_the_texts_name_every_step():
    assert python_call(DENOISE_THEN_ZOOM) == "nr.zoom(nr.denoise(image, strength=2), factor=2)"
    assert shell_command(DENOISE_THEN_ZOOM) == (
        "napari-restore denoise INPUT STEP1 --strength 2 && napari-restore zoom STEP1 OUTPUT --factor 2"
    )
    result = IMAGE
    for _ in range(12):
        result = nr.denoise(result, noise=5, max_iterations=1)
    text = describe_recipe(result.recipe)
    assert text.count("denoise(") == 12 and len(text) <= 1024


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"steps": []}, "one or more steps"),
        ({"steps": [{"task": "denoise"}, {"settings": {}}]}, 'step 2 has no "task"'),
        ({"steps": [{"task": "denoise"}], "task": "zoom"}, "'task' beside"),
        ({"steps": [{"task": "denoise", "settings": {"strength": -1}}, {"task": "denoise"}]}, "strength"),
    ],
)
def test_a_damaged_chain_is_named(content, words, tmp_path):
    (tmp_path / "chain.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match=words):
        nr.load_recipe(tmp_path / "chain.json")
