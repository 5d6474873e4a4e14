"""Saving, loading and copying a panel's settings as a recipe."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_error
from npe2 import PluginManifest
from npe2.manifest.utils import import_python_name
from qtpy.QtWidgets import QApplication, QFileDialog, QLabel, QMenu, QPushButton

from napari_restore.engine.recipe import Recipe
from napari_restore.tasks.recipes import load_recipe, shell_command
from napari_restore.tasks.registry import TASKS
from napari_restore.viewer.open_files import check_not_open, with_added_suffix
from napari_restore.viewer.script import Code

_FILTER = "Recipe (*.json)"
_LONGEST_LITERAL = 120  # characters


class RecipeButton(QPushButton):
    """Errors are shown as notifications, and do not end a run in progress.

    `earlier` returns the steps that made the panel's image. `script` returns Python and its number of steps,
    given expressions for some of the settings.
    """

    def __init__(
        self,
        task: str,
        current: Callable[[], Recipe],
        apply: Callable[[Recipe], None],
        status: QLabel,
        earlier: Callable[[], Recipe | None],
        script: Callable[[Code], tuple[str, int]],
    ) -> None:
        super().__init__("Recipe")
        self.setToolTip("Save, load or copy the settings, with any steps that made the image.")
        self._task, self._recipe, self._apply, self._status = task, current, apply, status
        self._earlier, self._script = earlier, script
        self._from_file: dict[str, tuple[Any, str]] = {}  # long values that were loaded, and how to load them
        self.entries = QMenu(self)
        self._commands: dict[str, Callable[[], None]] = {
            "Save…": self._save,
            "Load…": self._load,
            "Copy as Python": self._copy_python,
        }
        if task in TASKS:
            self._commands["Copy as command"] = self._copy_command
        for title in self._commands:
            self.entries.addAction(title)
        self.entries.triggered.connect(
            lambda action: self._call_reporting_errors(self._commands[action.text()])
        )
        self.setMenu(self.entries)

    def _call_reporting_errors(self, work: Callable[[], None]) -> None:
        try:
            work()
        except (ValueError, TypeError) as error:
            show_error(str(error))

    def _copy_python(self) -> None:
        settings = self._recipe().settings
        loaded = {key: code for key, (value, code) in self._from_file.items() if settings.get(key) == value}
        text, steps = self._script(loaded)
        self._copy(text, f"Copied Python for napari's console{f', with {steps} steps' * (steps > 1)}.")

    def _copy_command(self) -> None:
        self._copy(shell_command(recipe := self._recipe()), f"Copied the command{_chain_remark(recipe)}.")

    def _copy(self, text: str, message: str) -> None:
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(text)
        self._status.setText(message)

    def _save(self) -> None:
        recipe = self._recipe()
        name, _ = QFileDialog.getSaveFileName(self, "Save the recipe", f"{recipe.task}.json", _FILTER)
        if not name:
            return
        path = with_added_suffix(name, ".json")
        check_not_open(path)
        try:
            recipe.save(path)
        except OSError as error:
            raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
        self._status.setText(f"Saved {path.name}{_chain_remark(recipe)}.")

    def _load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Load a recipe", "", f"{_FILTER};;All files (*)")
        if not name:
            return
        try:
            recipe = load_recipe(name)
        except OSError as error:
            raise ValueError(f"Cannot read {name}: {error.strerror}.") from error
        steps, file = recipe.steps, Path(name).name
        own = [at for at, step in enumerate(steps) if step.task == self._task]
        if not own:
            where = "those widgets" if len({step.task for step in steps}) > 1 else "that widget"
            raise ValueError(f"{file} is a recipe for {_widget_names(recipe)}. Load it in {where}.")
        # Of several steps for this widget, take the first that the image has not been through.
        done = len(earlier.steps) if (earlier := self._earlier()) else 0
        at = next((at for at in own if at >= done), own[-1])
        self._apply(steps[at])
        self._from_file = {
            key: (value, f"nr.load_recipe({name!r}).steps[{at}].settings[{key!r}]")
            for key, value in steps[at].settings.items()
            if key != "solver" and len(repr(value)) > _LONGEST_LITERAL
        }
        if len(steps) == 1:
            self._status.setText(f"Loaded {file}. Press Run.")
        else:
            self._status.setText(
                f"Loaded step {at + 1} of {len(steps)} of {file} ({_widget_names(recipe)}). "
                "Run makes only this step."
            )


def _chain_remark(recipe: Recipe) -> str:
    return f", with all {len(recipe.steps)} steps" * bool(recipe.earlier)


def _widget_names(recipe: Recipe) -> str:
    return ", then ".join(_widget_name(step.task) for step in recipe.steps)


def _widget_name(task: str) -> str:
    """The name under which the manifest lists the widget for `task`."""
    listed = PluginManifest.from_file(Path(__file__).parents[2] / "napari.yaml").contributions
    paths = {command.id: command.python_name or "" for command in listed.commands or ()}
    names = {
        getattr(import_python_name(paths[w.command]), "task", ""): w.display_name
        for w in listed.widgets or ()
    }
    return names.get(task, task.capitalize())
