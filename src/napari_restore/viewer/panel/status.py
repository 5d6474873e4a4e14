"""The progress bar, the status line and a run's warnings."""

import math
from contextlib import suppress

from napari.utils.notifications import Notification, notification_manager, show_error
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QVBoxLayout, QWidget

from napari_restore.engine.pipeline import REFINEMENT_ROUND
from napari_restore.viewer.controls import LayerChoice
from napari_restore.viewer.form import plain_label
from napari_restore.viewer.layers.provenance import PARTIAL, marks_of
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.running.controller import COMPLETE, Output, Revision, RunController, State
from napari_restore.viewer.running.request import Request
from napari_restore.viewer.running.stack_run import Progress
from napari_restore.viewer.running.worker import RunUpdate

NO_IMAGE = "Open an image, or try one from File > Open Sample > Restore."
_BAR_MAXIMUM = 1000
_LISTED_WARNINGS = 3
_MESSAGES = {
    None: "Iteration {iteration} of at most {limit}, {time}",
    "refining": "Refining with similar patches: round {rounds}, {time}",
    "copying": "Copying texture, from coarse to fine: {stage}, {time}",
    "converged": "Converged after {count} in {time}.",
    "fixed": "Finished {iteration} fixed round{plural}{refinement} in {time}.",
    "max_iterations": "Reached the limit of {count} in {time}.",
    "beyond": "Went on to {count} in {time}, past the limit of {limit}.",
    "paused": "Paused after {count} in {time}. The result is partial.",
    "cancelled": "Stopped after {count} in {time}. The result is partial: it is the latest image.",
    "diverged": "Diverged after {count} in {time}; the last finite image is shown. "
    "Empty the solver's boxes under Advanced to use its defaults.",
}


class RunStatus(QWidget):
    """Says what a run is doing, how far it has come, and why it ended."""

    def __init__(self, controller: RunController, image: LayerChoice, result: ResultLayer, hint: str) -> None:
        super().__init__()
        self._result = result
        self._controller, self._image, self._hint = controller, image, hint
        self._ending: str | None = None  # why the latest run left no result of its own
        self._failed_with: Revision | None = None  # while the line says that a run has failed
        self._is_starting = False  # a new run has not replaced the result yet
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setFixedHeight(6)
        self.line = plain_label()
        self.line.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.line.setMinimumHeight(2 * self.line.fontMetrics().lineSpacing())  # so the buttons do not move
        self.warnings = plain_label()
        self.warnings.setObjectName("warning")
        self.warnings.hide()
        layout = self._layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar)
        layout.addWidget(self.line)
        layout.addWidget(self.warnings)
        controller.changed.connect(self._refresh)
        controller.started.connect(self._on_started)
        controller.updated.connect(self._report)
        controller.snapshot_shown.connect(self._on_snapshot)
        controller.failed.connect(self._on_failed)
        controller.runner.compiling.connect(self._on_compiling)
        controller.runner.dropped.connect(self._on_dropped)
        controller.runner.skipped.connect(self._on_skipped)

    def add_offer(self, offer: QWidget) -> None:
        """Place a button that acts on a note or a warning below them. It starts hidden."""
        self._layout.addWidget(offer)
        offer.hide()

    def show_hint(self) -> None:
        self.show_message(NO_IMAGE if self._image.layer is None else self._hint)

    def show_message(self, text: str, *, busy: bool = False) -> None:
        """Show `text`, over an empty bar or one that shows work of unknown length."""
        self._failed_with = None
        self.line.setText(text)
        self._fill_bar(0, 0 if busy else _BAR_MAXIMUM)

    def add_remark(self, sentence: str) -> None:
        with suppress(RuntimeError):  # Qt has destroyed the panel
            self.line.setText(f"{self.line.text()} {sentence}")

    def show_progress(self, text: str, fraction: float) -> None:
        self.line.setText(text)
        self._fill_bar(round(_BAR_MAXIMUM * fraction))

    def show_out_of_date(self, *, earlier_step: bool) -> None:
        """Add to a message about a run that ended early, and replace any other."""
        text = (
            "Out of date: an earlier step has changed. Run that again, and then this one."
            if earlier_step
            else "Out of date: a setting, the mask or the image has changed. Press Run."
        )
        if self._ending is not None and self.line.text() == self._ending:
            text = f"{self._ending} {text}"
        self.show_message(text)

    def show_output(self) -> None:
        """Say again how the result's run ended."""
        if (output := self._controller.output) is None:
            self.show_hint()
        else:
            self._report(output.request, output.update)

    def _refresh(self) -> None:
        controller = self._controller
        self._is_starting &= controller.running
        if self._failed_with not in (None, controller.revision):  # the cause may be gone
            self._failed_with = self._ending = None
            if controller.state is State.OUT_OF_DATE:
                self.show_out_of_date(earlier_step=False)
            else:
                self.show_output()
        self._show_warnings()

    def _show_warnings(self) -> None:
        """Only those of the run that the line describes, and only while its settings are the current ones."""
        output = self._controller.output
        is_old = self._is_starting or self._failed_with is not None
        is_old |= output is not None and output.revision != self._controller.revision
        sentences = () if output is None or is_old else output.update.warnings
        lines = [f"⚠ {sentence}" for sentence in sentences]
        more = len(lines) - _LISTED_WARNINGS
        shown = [*lines[:_LISTED_WARNINGS], f"{more} more: point here to read them."] if more > 1 else lines
        self.warnings.setText("\n".join(shown))
        self.warnings.setToolTip("\n".join(lines))
        self.warnings.setVisible(bool(sentences))

    def _on_started(self, request: Request) -> None:
        self.show_message("Starting…", busy=request.inputs.stack is not None)
        self._is_starting = True
        self._show_warnings()

    def _on_compiling(self) -> None:
        # Once a run has shown an image, its solver is compiled.
        output = None if self._is_starting else self._controller.output
        refines = output and not output.update.stop_reason and output.request.inputs.settings.get("refine")
        what = "refinement for Best" if refines else "solver"
        text = f"Compiling the {what}. This takes some seconds, the first time only."
        # This is called at every poll. Each repaint, also of a moving bar, holds up the compiler.
        if self.line.text() != text:
            self.show_message(text)

    def _on_dropped(self) -> None:
        self._end("Stopped." + " The result is partial." * self._has_partial_result)

    def _on_skipped(self, reason: str) -> None:
        if reason:
            self._end(f"Nothing was changed, and the earlier result stays. {reason}")

    def _on_failed(self, error: BaseException) -> None:
        self._end(notify_error(error) + " The result is partial." * self._has_partial_result)
        self._failed_with = self._controller.revision

    @property
    def _has_partial_result(self) -> bool:
        return PARTIAL in marks_of(self._result.latest)

    def _end(self, text: str) -> None:
        self._ending = text
        self.show_message(text)

    def _on_snapshot(self, output: Output, iteration: int | None) -> None:
        if iteration is None:
            self._report(output.request, output.update)
        else:
            last = output.update.iteration
            self.show_message(
                f"Showing iteration {iteration} of {last}. Drag to the right end for the result."
            )

    def _report(self, request: Request, update: RunUpdate) -> None:
        self._is_starting, self._failed_with = False, None
        self._show_warnings()
        inherited = update.stop_reason in COMPLETE and self._has_partial_result
        remark = " It is partial, as its input is." * (
            inherited and PARTIAL in marks_of(request.inputs.source)
        )
        if (progress := update.progress) is not None and (progress.total > 1 or not update.iteration):
            self.line.setText(_stack_message(update, progress) + remark)
            self._fill_bar(_BAR_MAXIMUM * progress.done // progress.total)
            return
        where = progress.noun if progress else request.inputs.layer_slice.label
        iterations, rounds = update.iteration - update.rounds, update.rounds
        beyond = update.stop_reason == "max_iterations" and iterations > update.max_iterations
        kind = "beyond" if beyond else "refining" if rounds and not update.stop_reason else update.stop_reason
        if kind == "converged" and not has_converged(update):
            kind = "fixed"
        copies = request.inputs.copies_detail
        if kind == "refining" and copies:
            kind = "copying"
        work = "copying texture" if copies else "refinement"
        refinement = f" and {rounds} round{'s' * (rounds != 1)} of {work}" * bool(rounds)
        text = _MESSAGES[kind].format(
            iteration=iterations,
            rounds=rounds,
            stage=update.stage_names.get(max(update.stage_names, default=0), ""),
            limit=update.max_iterations,
            plural="s" * (iterations != 1),
            refinement=refinement,
            count=f"{iterations} iteration{'s' * (iterations != 1)}{refinement}",
            time=_duration(update.seconds),
        )
        if update.note:
            text = f"{text.removesuffix('.')}. {update.note}" if update.iteration else update.note
        if update.checkpoint is not None and update.stop_reason == "cancelled":
            text += " Press Run to continue."
        text += remark
        self.line.setText(f"{where.capitalize()}: {text[0].lower()}{text[1:]}" if where else text)
        self._fill_bar(max(self.bar.value(), round(_BAR_MAXIMUM * _fraction_done(update))))

    def _fill_bar(self, value: int, maximum: int = _BAR_MAXIMUM) -> None:
        # Setting a bar repaints the window at once. Disabling updates defers that to the next paint.
        self.bar.setUpdatesEnabled(False)
        self.bar.setRange(0, maximum)
        self.bar.setValue(value)
        self.bar.setUpdatesEnabled(True)


def has_converged(update: RunUpdate) -> bool:
    """Whether the solver stopped changing. The stop reason "converged" also ends a fixed number of rounds."""
    changes, rounds = update.history.get("relative change", []), update.history.get(REFINEMENT_ROUND)
    own = [change for at, change in enumerate(changes) if rounds is None or math.isnan(rounds[at])]
    return update.stop_reason == "converged" and bool(own) and own[-1] < update.tolerance


def notify_error(error: BaseException) -> str:
    """Raise a notification, and return the text for a status line."""
    text = str(error) or type(error).__name__
    if isinstance(error, ValueError):  # bad input, for which a traceback is of no use
        show_error(text)
    else:
        notification_manager.dispatch(Notification.from_exception(error))
    return f"Failed: {text}"


def _duration(seconds: float) -> str:
    if seconds >= 120:
        return f"{seconds / 60:.0f} min"
    if seconds >= 1:
        return f"{seconds:.{int(seconds < 10)}f} s"
    return f"{1000 * seconds:.0f} ms"


def _stack_message(update: RunUpdate, progress: Progress) -> str:
    done, total, time = progress.done, progress.total, _duration(update.seconds)
    count = f"{done} of {total} {progress.noun}{'s' * (total > 1)}"
    if update.stop_reason is None:
        left = f"; about {_duration(update.seconds * (total - done) / done)} left" if 2 < done < total else ""
        return f"Finished {count} in {time}{left}."
    if update.stop_reason == "cancelled" and not done:
        text = f"Stopped before any {progress.noun} was finished. The result is empty."
    elif update.stop_reason == "cancelled":
        text = f"Stopped after {count} in {time}. The result is partial. Press Run to finish the rest."
    elif progress.changed_nothing:
        text = f"Nothing was changed in any {progress.noun}."
    else:
        text = f"Finished {count} in {time}."
    if progress.without_holes and not progress.changed_nothing:
        text += f" {progress.without_holes} had nothing to fill."
    if limited := progress.stop_reasons["max_iterations"]:
        text += f" {limited} reached the limit of iterations."
    if diverged := progress.stop_reasons["diverged"]:
        text += f" {diverged} diverged; their last finite image is shown."
    return f"{text} {update.note}".strip()


def _fraction_done(update: RunUpdate) -> float:
    """Progress towards the nearer stop rule; towards the tolerance it is measured on a logarithmic scale."""
    if update.stop_reason in COMPLETE:
        return 1.0
    fraction = update.iteration / max(update.max_iterations, 1)
    changes = update.history.get("relative change")
    if changes and 0 < update.tolerance < changes[-1] < changes[0] < math.inf:
        fraction = max(fraction, math.log(changes[0] / changes[-1]) / math.log(changes[0] / update.tolerance))
    return min(fraction, 1.0)
