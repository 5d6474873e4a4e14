import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import napari_restore
from napari_restore.tasks.registry import TASKS, task_class

PACKAGE = Path(napari_restore.__file__).parent
LAYERS = (
    "numerics",
    "simulation",
    "measure",
    "estimation",
    "models",
    "engine",
    "io",
    "tasks",
    "cli",
    "viewer",
)
LEVELS = {name: level for level, name in enumerate(LAYERS)}
GUI = {"napari", "qtpy", "magicgui", "pyqtgraph", "superqt", "PyQt6", "PySide6"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("part", LEVELS)
def test_imports_point_one_way(part):
    paths = [*PACKAGE.glob(f"{part}/**/*.py"), *PACKAGE.glob(f"{part}.py")]
    assert paths
    for path in paths:
        for top, other, *_ in ([*names, ""] for names in imported(path)):
            assert part == "viewer" or top not in GUI, f"{path.name} imports {top}"
            if top == "napari_restore" and other in LEVELS and other != part:
                allowed = LEVELS[other] < LEVELS[part] or (part, other) == ("cli", "viewer")
                assert allowed, f"{part}/{path.name} imports {other}"


@pytest.mark.parametrize("name", ["atomic", "tables", "warning"])
def test_modules_below_every_layer_import_none(name):
    assert "napari_restore" not in {names[0] for names in imported(PACKAGE / f"{name}.py")}


def test_no_files_import_each_other_in_a_circle():
    modules = {path.relative_to(PACKAGE.parent).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}
    graph = {
        module: {name for names in imported(path) for name in (tuple(names), tuple(names[:-1]))}
        & set(modules)
        for module, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def test_no_code_tests_for_the_name_of_a_task():
    comparison = re.compile(rf"""(==|!=| in) [(\[{{]?"({"|".join(TASKS)})\"""")
    assert [path.name for path in PACKAGE.rglob("*.py") if comparison.search(path.read_text("utf-8"))] == []


@pytest.mark.parametrize("name", TASKS)
def test_a_registered_task_is_public_and_runs_its_example(name):
    image, settings = task_class(name).example()
    result = getattr(napari_restore, name)(image, max_iterations=2, **settings)
    assert (result.recipe.task, result.iterations) == (name, 2)


def test_the_api_loads_neither_qt_nor_napari():
    code = "import sys, napari_restore as nr; [getattr(nr, name) for name in nr.__all__]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "numba" in loaded.split()
    assert not GUI & set(loaded.split())
