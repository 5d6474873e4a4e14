"""Saving, loading and copying a panel's settings as a recipe."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from napari.utils.notifications import show_error, show_warning
from qtpy.QtWidgets import QApplication, QFileDialog, QMenu, QPushButton

from napari_restore.engine.recipe import Recipe
from napari_restore.models.table import select
from napari_restore.tasks.recipes import load_recipe, python_call, shell_command
from napari_restore.tasks.registry import make_task

if TYPE_CHECKING:
    from napari_restore.viewer.panel.base import RestorePanel

_FILTER = "Recipe (*.json)"
_WIDGET_NAMES = {"remove_impulses": "Salt and pepper"}


class RecipeButton(QPushButton):
    """A failure is a notification, and leaves a run under way alone."""

    def __init__(self, panel: RestorePanel) -> None:
        super().__init__("Recipe")
        self.setToolTip("Save or load the settings, or copy them as a Python call or a command.")
        self._panel = panel
        self.entries = QMenu(self)
        self._work: dict[str, Callable[[], None]] = {
            "Save…": self._save,
            "Load…": self._load,
            "Copy as Python": lambda: self._copy(python_call, "Python call"),
            "Copy as command": lambda: self._copy(shell_command, "command"),
        }
        for title in self._work:
            self.entries.addAction(title)
        self.entries.triggered.connect(lambda action: self._attempt(self._work[action.text()]))
        self.setMenu(self.entries)

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            work()
        except (ValueError, TypeError) as error:
            show_error(str(error))

    def _recipe(self) -> Recipe:
        """What Run would do now; with the automatic values, if the result in view was made that way."""
        panel = self._panel
        setup = panel.setup(all_slices=not panel.scope.one_slice, whole=True)
        settings = make_task(panel.task, setup.arguments(**panel.arguments(setup))).settings()
        made = panel.result.frame and panel.result.frame.recipe
        return made if made and made.settings == settings else Recipe(panel.task, settings)

    def _copy(self, spell: Callable[[Recipe], str], what: str) -> None:
        clipboard = QApplication.clipboard()
        assert clipboard is not None
        clipboard.setText(spell(self._recipe()))
        self._panel.status.line.setText(f"Copied the {what}.")

    def _save(self) -> None:
        recipe = self._recipe()
        name, _ = QFileDialog.getSaveFileName(self, "Save the recipe", f"{recipe.task}.json", _FILTER)
        if not name:
            return
        path = Path(name)
        # The dialog has asked only about the name as it was typed.
        if path.suffix.lower() != ".json" and (path := Path(f"{name}.json")).exists():
            raise ValueError(f"{path} exists. To replace it, choose it in the dialog.")
        try:
            recipe.save(path)
        except OSError as error:
            raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
        self._panel.status.line.setText(f"Saved {path.name}.")

    def _load(self) -> None:
        panel = self._panel
        name, _ = QFileDialog.getOpenFileName(self, "Load a recipe", "", f"{_FILTER};;All files (*)")
        if not name:
            return
        try:
            recipe = load_recipe(name)
        except OSError as error:
            raise ValueError(f"Cannot read {name}: {error.strerror}.") from error
        if recipe.task != panel.task:
            widget = _WIDGET_NAMES.get(recipe.task, recipe.task.capitalize())
            raise ValueError(f"{Path(name).name} is a recipe for {widget}. Load it in that widget.")
        task = make_task(recipe.task, recipe.settings)
        panel.scope.set_volume(task.volume)
        model, parameters = select(task.name, task.model, task.solver, task.volume)
        panel.model.setCurrentIndex(panel.model.findData(model))
        panel.advanced.load(parameters, recipe.settings)
        panel.load(task)
        panel.status.line.setText(f"Loaded {Path(name).name}. Press Run.")
        panel.rerun()
        if task.spacing and panel.image.layer is not None:
            own = panel.setup(all_slices=task.volume, whole=True).arguments()["spacing"]
            given = np.array(task.spacing[-len(own) :])
            if len(given) == len(own) and not np.allclose(given / given[-1], np.divide(own, own[-1])):
                show_warning("The recipe was made for pixels of another shape. This layer's spacing is used.")
