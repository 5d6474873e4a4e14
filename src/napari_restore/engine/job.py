"""One task on one array: the estimates are made once, then each tile is solved with them."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.layout import Layout, as_array
from napari_restore.engine.memory import require_memory
from napari_restore.engine.missing_slices import missing_slices
from napari_restore.engine.pipeline import stage_names
from napari_restore.engine.prepared import PreparedTask, TileInput
from napari_restore.engine.run import Result, Run
from napari_restore.engine.task import Estimates, Task
from napari_restore.engine.tiling import Tile, Tiling
from napari_restore.engine.wide_holes import has_wide_hole
from napari_restore.engine.working import MaskedImage, Neighbour, Units, WorkingImage
from napari_restore.estimation.wrapped_phase import WRAPPED_PHASE, is_wrapped_phase
from napari_restore.models.solver import never
from napari_restore.numerics.padding import find_padding
from napari_restore.numerics.threads import in_parallel, thread_count
from napari_restore.warning import WarningLog

Callback = Callable[[Run], bool | None]

_SAMPLED_TILES = 5
_OVERVIEW_SIDE = 512
_FURTHEST_NEIGHBOUR = 16  # in slices. Without a limit, a stack that is all holes takes quadratic time.
_BEST_TO_WORST = ("converged", "max_iterations", "cancelled", "diverged")


def worst_reason(reasons: Iterable[str]) -> str:
    return max(reasons, key=_BEST_TO_WORST.index)


def _phase_warnings(samples: Iterable[MaskedImage]) -> list[str]:
    for values, known, _ in samples:
        z = values.shape[1] // 2
        if any(is_wrapped_phase(channel[z], None if known is None else known[z]) for channel in values):
            return [WRAPPED_PHASE]
    return []


class Job:
    """``ignore`` and ``mask`` are arrays or rules. ``chosen``, from a recipe, overrides the estimates.

    ``estimates`` are those of an array that ``image`` is a part of. Nothing is then measured on ``image``.
    Making a job reads a few tiles of ``image``. If ``cancelled`` interrupts that, discard the job.
    With ``whole``, no slice or volume is cut into parts. With ``in_memory``, a result too large for that is
    refused before any pixel is read. Without ``solves``, it only measures, and needs no memory for a solver.
    """

    def __init__(
        self,
        task: Task[Any],
        image: Any,
        *,
        ignore: Any = None,
        mask: Any = None,
        other_masks: Mapping[str, Any] | None = None,
        noise_map: Any = None,
        chosen: Mapping[str, Any] | None = None,
        estimates: Estimates | None = None,
        whole: bool = False,
        in_memory: bool = False,
        solves: bool = True,
        cancelled: Callable[[], bool] = never,
    ) -> None:
        self.task, self.image = task, as_array("image", image)
        self.layout = layout = Layout.of(self.image.shape, task.channel_axis, task.volume)
        self.ignore, self.mask = (
            given if given is None or callable(given) else layout.checked_mask(name, given)
            for name, given in (("ignore", ignore), (task.mask_argument or "mask", mask))
        )
        self.other_masks = {name: layout.checked_mask(name, m) for name, m in (other_masks or {}).items()}
        self.noise_map = None if noise_map is None else layout.checked_noise_map(noise_map)
        self.result_shape, self.result_type = (
            layout.enlarged(task.factors),
            task.result_type(self.image.dtype),
        )
        self.tiling = Tiling.of(layout, task.factors, None if whole else task.tile_margin)
        if task.mask_argument and self.tiling.is_tiled and has_wide_hole(self.image, self.mask, self.tiling):
            self.tiling = Tiling.of(layout, task.factors, None)
        if solves:
            self._require_working_memory()
        if in_memory and len(self.tiling) > 1:
            self._require_result_memory()
        self._samples: dict[int, tuple[TileInput, WorkingImage]] = {}  # kept so as not to read them twice
        spacing = layout.relative_spacing(task.spacing)
        estimates = estimates or self._estimate(spacing, chosen)
        estimates = replace(estimates, **task.recorded_settings(), stages=stage_names(task.stages(estimates)))
        self.prepared = PreparedTask(task, self.tiling, spacing, estimates)
        stops_itself = solves and task.tolerance != 0 and self.prepared.estimates.iterations is None
        if self.tiling.is_tiled and task.equal_tile_iterations and stops_itself:
            self._fix_iterations(cancelled)
        self.recipe = self.prepared.recipe

    def _require_working_memory(self) -> None:
        cores = self.tiling.chunks(enlarged=True)[-self.layout.dimensions :]
        axes = zip(cores, self.tiling.margins, self.tiling.factors, strict=True)
        pixels = math.prod(max(sizes) + round(2 * margin * factor) for sizes, margin, factor in axes)
        values = pixels * self.layout.channels * min(len(self.tiling), thread_count())
        cure = "Work on a smaller region, or slice by slice."
        require_memory(values * self.task.bytes_per_value, f"Solving for {values:,} values at once", cure)

    def _estimate(self, spacing: tuple[float, ...], chosen: Mapping[str, Any] | None) -> Estimates:
        # A recipe from a release that took gaps for data keeps its pixels.
        gaps = chosen is None or "spread" not in chosen or bool(chosen.get("excludes_gaps"))
        task, padding = self.task, self._padding(gaps) if self.tiling.is_tiled else None
        found = self._sample(padding, gaps)
        units = Units.of([pixels for _, _, pixels in found])
        samples = {
            t.number: (given, given.working(task, self.tiling, t, pixels, units, spacing))
            for t, given, pixels in found
        }
        estimates = task.estimate([source for _, source in samples.values()])
        estimates = replace(estimates, padding=padding, excludes_gaps=not task.finds_padding or None)
        if chosen is None:
            self._samples = samples
        else:
            estimates = estimates.overridden(chosen)
        general = [*self.layout.warnings(found[0][1].values), *_phase_warnings(p for _, _, p in found)]
        return replace(estimates, warnings=[*general, *estimates.warnings])

    def _sample(self, padding: float | None, gaps: bool) -> list[tuple[Tile, TileInput, MaskedImage]]:
        """A few tiles from all over the array. Blank ones tell nothing, so others are read in their place."""
        first = self.tiling.samples(_SAMPLED_TILES)
        found, blank = [], []
        for tile in chain(first, (tile for tile in self.tiling.scattered() if tile not in first)):
            given = self.read(tile)
            pixels = given.masked(self.task, self.tiling, padding, gaps)
            if len(self.tiling) == 1 or not pixels.is_blank():
                found.append((tile, given, pixels))
            elif tile in first:
                blank.append((tile, given, pixels))
            if len(found) == len(first):
                break
        return found or blank

    def _padding(self, gaps: bool) -> float | None:
        """The padding value in a coarse view of the middle plane. That may miss a thin gap."""
        *depth, height, width = self.layout.spatial_shape
        box = [slice(size // 2, size // 2 + 1) for size in depth]
        box += [slice(None, None, max(size // _OVERVIEW_SIDE, 1)) for size in (height, width)]
        view = self.layout.read(self.image, tuple(size // 2 for size in self.layout.stack_shape), tuple(box))
        found = find_padding(view[0, 0], np.isfinite(view[0, 0]), gaps=gaps) if len(view) == 1 else None
        return None if found is None else float(view[0, 0][found][0])

    def _fix_iterations(self, cancelled: Callable[[], bool]) -> None:
        """Give all tiles the number of iterations that a few trial tiles need."""
        unrefined = replace(self.prepared, task=self.task.first_phase_only())
        results = in_parallel(
            lambda tile: unrefined.solve(tile, self.read(tile), cancelled),
            self.tiling.samples(_SAMPLED_TILES)[1::2] or [self.tiling[0]],
        )
        if count := max(result.iterations for result in results):
            end = worst_reason(result.stop_reason for result in results)
            estimates = replace(self.prepared.estimates, iterations=count, iterations_end=end)
            self.prepared = replace(self.prepared, estimates=estimates)

    def read(self, tile: Tile) -> TileInput:
        given = self._read(tile)
        if not self.task.fills_missing_slices or self.task.volume or not tile.stack_index:
            return given
        is_missing = missing_slices(given.masked(self.task, self.tiling, None, False)).all()
        return given._replace(neighbours=self._neighbours(tile)) if is_missing else given

    def _neighbours(self, tile: Tile) -> list[Neighbour]:
        """The nearest slice with data on either side, along the last axis of the stack."""
        (*outer, z), found = tile.stack_index, []
        for side in (range(z - 1, -1, -1), range(z + 1, self.layout.stack_shape[-1])):
            for other in side[:_FURTHEST_NEIGHBOUR]:
                given = self._read(tile._replace(stack_index=(*outer, other)))
                pixels = given.masked(self.task, self.tiling, None, False)
                if not missing_slices(pixels).all():
                    assert pixels.holes is not None
                    known = ~pixels.holes if pixels.known is None else pixels.known
                    found.append(Neighbour(abs(other - z), pixels.values[:, 0], known[0], pixels.holes[0]))
                    break
        return found

    def _read(self, tile: Tile) -> TileInput:
        where = tile.stack_index, tile.extent
        ignore, holes = (
            given if given is None or callable(given) else self.layout.read_mask(given, *where)
            for given in (self.ignore, self.mask)
        )
        noise_map = None if self.noise_map is None else self.layout.read(self.noise_map, *where)
        others = {name: self.layout.read_mask(mask, *where) for name, mask in self.other_masks.items()}
        return TileInput(self.layout.read(self.image, *where), ignore, holes, noise_map, others)

    def start(self, tile: Tile, diagnostics: bool) -> Run:
        given, source = self._samples.pop(tile.number, None) or (self.read(tile), None)
        return self.prepared.start(given, tile, diagnostics, source)

    def _require_result_memory(self) -> None:
        needed = math.prod(self.result_shape) * self.result_type.itemsize
        cure = "Work on a part, or pass a dask array to get a lazy result."
        require_memory(needed, f"A result of shape {self.result_shape}", cure)

    def empty_result(self) -> NDArray[Any]:
        self._require_result_memory()
        return np.empty(self.result_shape, self.result_type)

    def solve_each(
        self,
        finished: Callable[[Tile, Result], None],
        stop: threading.Event,
        tiles: Sequence[Tile] | None = None,
        callback: Callback | None = None,
        diagnostics: bool = False,
        every_step: bool = False,
        stopped: dict[int, Run] | None = None,
    ) -> None:
        """Solve tiles in parallel, handing each to ``finished``. That and ``callback`` run one at a time.

        Once ``stop`` is set, or the callback returns True, the tiles under way end as cancelled and no
        further one begins. Without ``every_step``, a few iterations may pass between two callbacks.
        Cancelled runs are put in ``stopped``, by the number of their tile, and those in it are continued.
        """
        one_at_a_time = threading.Lock()

        def solve(tile: Tile) -> None:
            if stop.is_set():
                return
            try:
                if stopped and tile.number in stopped:
                    run = stopped.pop(tile.number)
                    run.stop_reason = None
                else:
                    run = self.start(tile, diagnostics)
                run.interrupted = stop.is_set
                for _ in run if every_step else run.in_batches():
                    if callback is not None:
                        with one_at_a_time:
                            answer = callback(run)
                        if answer is True or answer is np.True_:
                            stop.set()
                    if stop.is_set():
                        run.stop()
                if stopped is not None and run.stop_reason == "cancelled":
                    stopped[tile.number] = run
                result = self.prepared.finish(run, tile)
                with one_at_a_time:
                    finished(tile, result)
            except BaseException:
                stop.set()
                raise

        in_parallel(solve, list(self.tiling) if tiles is None else tiles)

    def solve(self, callback: Callback | None = None, diagnostics: bool = False) -> Result:
        """Solve everything in memory. After a callback's stop, the tiles not begun get no iterations."""
        image = self.empty_result() if len(self.tiling) > 1 else None
        results: dict[int, Result] = {}

        def keep(tile: Tile, result: Result) -> None:
            if image is not None:
                image[self.tiling.target(tile)] = result.image
            results[tile.number] = result if image is None else replace(result, image=image)

        self.solve_each(keep, threading.Event(), None, callback, diagnostics, every_step=callback is not None)
        for number in range(len(self.tiling)):
            if number not in results:
                tile = self.tiling[number]
                keep(tile, self.prepared.finish(self.start(tile, diagnostics), tile))
        ordered = [results[key] for key in sorted(results)]
        longest = max(ordered, key=lambda result: result.iterations)
        log = WarningLog()
        for number, result in sorted(results.items()):
            log.add(self.tiling[number].stack_index, result.warnings)
        reason = worst_reason(result.stop_reason for result in ordered)
        notes = [(self.tiling[number].stack_index, results[number].note) for number in sorted(results)]
        note = self.task.stack_note(notes, longest.note)
        return replace(longest, stop_reason=reason, note=note, warnings=log.sentences())
