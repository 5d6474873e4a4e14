"""A task without methods gets runs, recipes, stacks and a command from its registration alone."""

import inspect
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pytest

import napari_restore as nr
from napari_restore.cli import main
from napari_restore.engine.pipeline import AppliedStages, Pipeline
from napari_restore.engine.task import Task
from napari_restore.models.solver import Rounds
from napari_restore.schema import setting
from napari_restore.tasks import base, registry

IMAGE = np.random.default_rng(0).normal(size=(3, 8, 9)).astype(np.float32)


class Halving(Rounds):
    def next_image(self, number):
        return self.image - self.image.mean(axis=-2, keepdims=True) / 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Level(Task):
    name = "level"

    rounds: int = setting(2, "Rounds", "Each removes half of the columns' means.")

    def pipeline(self, source, estimates):
        stages = AppliedStages(self.stages(estimates), source)
        return Pipeline([stages.phase(lambda: Halving(stages.observed, self.rounds), source.restore)])


@base.with_common_keywords
def level(image, *, rounds=2, **common: Unpack[base.RunKeywords]):
    return base.solve(Level, **locals())


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(base, "Level", Level, raising=False)
    monkeypatch.setitem(
        registry.TASKS, "level", registry.Registration("level", "base:Level", "level columns")
    )


def test_it_runs_on_a_stack_and_its_recipe_replays(tmp_path):
    result = level(IMAGE, rounds=3)
    assert np.allclose(np.diff(result.image.mean(axis=1)), np.diff(IMAGE.mean(axis=1)) / 8, atol=1e-5)
    assert not {"model", "solver"} & {*result.recipe.chosen, *inspect.signature(level).parameters}
    result.recipe.save(tmp_path / "recipe.json")
    assert np.array_equal(nr.apply(tmp_path / "recipe.json", IMAGE, reuse=True).image, result.image)


def test_it_has_a_command(tmp_path):
    np.save(tmp_path / "in.npy", IMAGE)
    assert main(["level", str(tmp_path / "in.npy"), str(tmp_path / "out.npy"), "--rounds", "3"]) == 0
    assert np.array_equal(np.load(tmp_path / "out.npy"), level(IMAGE, rounds=3).image)


def test_a_volume_is_refused():
    with pytest.raises(ValueError, match="slice by slice"):
        nr.start("level", IMAGE, volume=True)
