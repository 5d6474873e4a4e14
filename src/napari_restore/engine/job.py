"""One task on one array: parameters are chosen once, then each block is solved with them."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.block import Block, Pixels, Units, result_type
from napari_restore.engine.layout import Index, Layout, as_array
from napari_restore.engine.memory import require_memory
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Plan, Result, Run
from napari_restore.numerics.sampling import BlockMean
from napari_restore.numerics.threads import in_parallel

Callback = Callable[[Run], bool | None]

_SAMPLED_BLOCKS = 5
_WORST_LAST = ("converged", "max_iterations", "cancelled", "diverged")


class Posing(Protocol):
    """What a job needs of a task."""

    @property
    def name(self) -> str: ...
    @property
    def channel_axis(self) -> int | None: ...
    @property
    def spacing(self) -> Sequence[float] | None: ...
    @property
    def volume(self) -> bool: ...
    @property
    def factors(self) -> tuple[int, int, int]: ...
    @property
    def fills_holes(self) -> bool: ...
    @property
    def finds_padding(self) -> bool: ...
    @property
    def bytes_per_value(self) -> int: ...

    def settings(self) -> dict[str, Any]: ...
    def choose(self, blocks: Sequence[Block]) -> dict[str, Any]: ...
    def plan(self, block: Block, chosen: dict[str, Any]) -> Plan: ...


class Job:
    def __init__(self, task: Posing, image: Any, *, ignore: Any = None, mask: Any = None) -> None:
        self.task, self.image = task, as_array("image", image)
        self.layout = Layout.of(self.image.shape, task.channel_axis, task.volume)
        self.spacing = self.layout.relative_spacing(task.spacing)
        self.ignore = None if ignore is None else self.layout.checked_mask("ignore", ignore)
        self.mask = None if mask is None else self.layout.checked_mask("mask", mask)
        self.count = math.prod(self.layout.stack_shape)
        self.result_shape = self.layout.enlarged(task.factors)
        block_values = math.prod(self.result_shape) // self.count
        cure = "Work on a smaller region, or slice by slice."
        require_memory(block_values * task.bytes_per_value, f"A result of {block_values:,} values", cure)

        picks = np.unique(((np.arange(_SAMPLED_BLOCKS) + 0.5) * self.count / _SAMPLED_BLOCKS).astype(int))
        samples = {index: self._read(index) for index in map(self._index, picks)}
        self.units = Units.of([pixels for pixels, _ in samples.values()])
        self._blocks = {
            index: (Block(pixels, self.units, self.spacing), alpha)
            for index, (pixels, alpha) in samples.items()
        }
        chosen = task.choose([block for block, _ in self._blocks.values()])
        self.recipe = Recipe(task.name, task.settings(), self.units._asdict() | chosen)

    def _index(self, position: int) -> Index:
        return tuple(map(int, np.unravel_index(position, self.layout.stack_shape)))

    def _read(self, index: Index) -> tuple[Pixels, NDArray[Any] | None]:
        values = self.layout.read(self.image, index)
        colours, alpha = (values[:3], values[3:]) if self.layout.has_alpha else (values, None)
        ignore = None if self.ignore is None else self.layout.read_mask(self.ignore, index)
        holes = None if self.mask is None else self.layout.read_mask(self.mask, index)
        if holes is None and self.task.fills_holes:
            holes = np.zeros(values.shape[1:], bool)
        return Pixels.sort(colours, ignore, holes, not self.task.finds_padding), alpha

    def start(self, index: Index, diagnostics: bool) -> Run:
        if index in self._blocks:
            block, alpha = self._blocks.pop(index)
        else:
            pixels, alpha = self._read(index)
            block = Block(pixels, self.units, self.spacing)
        plan = self.task.plan(block, self.recipe.chosen)
        if alpha is not None:
            colours, alpha = plan.finish, BlockMean(self.task.factors).repeat(alpha)
            plan = plan._replace(finish=lambda image: np.concatenate([colours(image), alpha]))
        return Run(plan, self.recipe, self.layout.arrange, diagnostics, index)

    def solve(self, callback: Callback | None = None, diagnostics: bool = False) -> Result:
        """Solve every block. Once a callback returns True, the blocks that remain get no iterations."""
        stopped, one_at_a_time = threading.Event(), threading.Lock()

        def solve_block(index: Index) -> Result:
            run = self.start(index, diagnostics)
            if stopped.is_set():
                run.stop()
            for _ in run:
                if callback is not None:
                    with one_at_a_time:
                        answer = callback(run)
                    if answer is True or answer is np.True_:
                        stopped.set()
                if stopped.is_set():
                    run.stop()
            return run.result()

        if not self.layout.stack_shape:
            return solve_block(())
        image = np.empty(self.result_shape, result_type(self.image.dtype))

        def solve_into_image(index: Index) -> Result:
            result = solve_block(index)
            image[self.layout.selector(index)] = result.image
            return replace(result, image=image)

        results = in_parallel(solve_into_image, list(np.ndindex(self.layout.stack_shape)))
        worst = max((result.stop_reason for result in results), key=_WORST_LAST.index)
        return replace(max(results, key=lambda result: result.iterations), stop_reason=worst)
