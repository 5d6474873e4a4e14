"""The values of a panel's controls at the start of a run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from napari_restore.engine.run import Run
from napari_restore.tasks.base import make_job
from napari_restore.tasks.registry import methods_for, task_class
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.layer_stack import LayerStack
from napari_restore.viewer.running.stack_run import Checkpoint, HoleReader, StackRun
from napari_restore.viewer.running.study import Study
from napari_restore.viewer.running.warm_up import wait_for_first_kernels
from napari_restore.viewer.running.worker import RunFactory


@dataclass(frozen=True, eq=False)
class RunInputs:
    """The values that all tasks share. It refers to no widget, so a worker's thread cannot destroy one."""

    task: str
    source: Image
    layer_slice: LayerSlice
    settings: dict[str, Any]
    """The model and all under Advanced, as keyword arguments."""
    stack: LayerStack | None = None
    """Set for a run over all slices, which `layer_slice` then spans."""
    study: Study | None = None
    """Set for a run on a part of the layer that takes its estimates from the whole."""

    @property
    def copies_detail(self) -> bool:
        model = self.settings.get("model")
        return model is not None and any(
            m.prior.copies_detail for m in methods_for(self.task) if m.model == model
        )

    def arguments(self, **own: Any) -> dict[str, Any]:
        """The settings of a recipe, given the task's `own` arguments."""
        shared: dict[str, Any] = {
            "channel_axis": self.layer_slice.channel_axis,
            "spacing": self.layer_slice.spacing,
        }
        if self.stack is not None:
            voxel = tuple(self.layer_slice.spacing[axis] for axis in self.stack.volume_axes)
            spacing = voxel or self.stack.in_view.spacing
            shared |= {"spacing": spacing, "volume": self.stack.volume}
        return shared | self.settings | own

    def start(self, pixels: np.ndarray, **arguments: Any) -> Run:
        """Start the task on `pixels`, which are all or part of the slice."""
        ignore = self.layer_slice.ignored(pixels)
        settings = self.arguments(**arguments)
        return start_run(self.task, pixels, self._job_options(settings), ignore=ignore, **settings)

    def _job_options(self, settings: dict[str, Any]) -> dict[str, Any]:
        return {} if self.study is None else self.study.job_options(self.task, settings, self.layer_slice)

    def run_factory(self, holes: HoleReader | None = None, **arguments: Any) -> RunFactory:
        """A function that reads the pixels and starts the task. `holes` gives the mask of a stack."""
        if (stack := self.stack) is not None:
            settings = self.arguments(**arguments)
            return lambda: StackRun(self.task, self.layer_slice, stack, settings, holes, self._job_options)

        def make_run() -> tuple[np.ndarray, Run]:
            pixels = self.layer_slice.read()
            return pixels, self.start(pixels, **arguments)

        return make_run


@dataclass(frozen=True)
class Request:
    inputs: RunInputs
    description: str
    """What the settings do not say, such as the mask's name. It can go into the name of a kept result."""
    make_run: RunFactory

    def replacing(self, checkpoint: Checkpoint | None) -> "Request":
        """This request, for a panel that has a result already. See `StackRun.replace_result`."""

        def make_run() -> tuple[np.ndarray, Run] | StackRun | None:
            if isinstance(started := self.make_run(), StackRun):
                started.replace_result(earlier.pop())
            return started

        earlier = [checkpoint]  # emptied, so that the request does not keep the replaced pixels in memory
        return self if self.inputs.stack is None else replace(self, make_run=make_run)


def start_run(
    task: str, pixels: np.ndarray, job_options: dict[str, Any] | None = None, **arguments: Any
) -> Run:
    """Like `napari_restore.start`, but it raises no `RestoreWarning`: the panel's status shows those."""
    job = make_job(task_class(task), pixels, arguments, whole=True, **job_options or {})
    run = job.start(job.tiling[0], diagnostics=True)
    wait_for_first_kernels(task)
    return run
