"""What a task is to the engine: checked settings, the estimates that it makes, and its pipeline."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.layout import Index
from napari_restore.engine.pipeline import Pipeline, Stage
from napari_restore.engine.working import Units, WorkingImage, finite_range, result_type
from napari_restore.estimation.format2_noise import AnyNoiseModel, checked_noise_model
from napari_restore.schema import Schema, fields_by_key, setting

CHOOSE_ANEW = object()
"""In place of a recipe's chosen value: keep the estimate that was made for this image."""


class ForSameMap(NamedTuple):
    """A recipe's chosen value that holds only if the noise map is the one that it was made with."""

    value: Any


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimates(Schema):
    """What is chosen once for a whole array, in the image's units. ``Recipe.chosen`` is its mapping."""

    prefix = "the chosen "

    # The job fills these in.
    model: str | None = setting(None)
    solver: str | None = setting(None)
    stages: list[str] | None = setting(None)
    strength: float | None = setting(None)  # that the weight includes, so that an edit of it can be seen
    padding: float | None = setting(None, minimum=None)  # A tile may lack the corners that show it.
    excludes_gaps: bool | None = setting(None, optional_step=True)  # of a detector
    iterations: int | None = setting(None)  # of every tile, and why the trial tiles stopped there
    iterations_end: str | None = setting(None)

    centre: float = setting(minimum=None)
    spread: float = setting(positive=True)
    noise_model: AnyNoiseModel | None = setting(None, check=checked_noise_model, optional_step=True)
    typical_step: float | None = setting(None)  # between neighbours; it sets the scale of a refinement
    warnings: Sequence[str] = ()  # about these estimates; not stored

    @property
    def units(self) -> Units:
        return Units(self.centre, self.spread)

    @property
    def working_step(self) -> float:
        return (self.typical_step or 0.0) / self.spread

    def overridden(self, chosen: Mapping[str, Any]) -> Self:
        """With a recipe's values. If a run wrote them, steps which that run did not have are left out."""
        held = {key: value.value for key, value in chosen.items() if isinstance(value, ForSameMap)}
        if held and not self._has_level_of(held):
            held = dict.fromkeys([*held, "noise_model"], CHOOSE_ANEW)
        chosen = {**chosen, **held}
        optional = [item.name for item in fields(self) if item.metadata.get("optional_step")]
        absent: dict[str, Any] = {
            name: None for name in optional if "spread" in chosen and name not in chosen
        }
        stored = {key: value for key, value in chosen.items() if value is not CHOOSE_ANEW}
        return replace(self, **absent | self.arguments(stored, 'a key of "chosen"'))

    def _has_level_of(self, chosen: Mapping[str, Any]) -> bool:
        """A recipe does not hold its noise map, which is therefore known by its level."""
        model = self.checked_field("noise_model", chosen.get("noise_model"))
        level = model.level if model else chosen.get("noise") or 0.0
        return self.noise_model is not None and math.isclose(level, self.noise_model.level, rel_tol=1e-6)


EstimatesType = TypeVar("EstimatesType", bound=Estimates)


@dataclass(frozen=True, kw_only=True, eq=False)
class Task(Schema, ABC, Generic[EstimatesType]):
    name: ClassVar[str]
    estimates_type: ClassVar[type[Estimates]] = Estimates
    mask_argument: ClassVar[str | None] = None  # the argument that marks holes, if the task fills any
    other_masks: ClassVar[tuple[str, ...]] = ()  # further arguments that mark pixels, for the pipeline
    finds_own_mask: ClassVar[bool] = False  # If so, no mask is not the same as an empty one.
    fills_missing_slices: ClassVar[bool] = False  # If so, such a slice is read with its neighbours.
    needs_axial_slices: ClassVar[bool] = False
    finds_padding: ClassVar[bool] = False  # If so, padding and sentinel values reach the task as data.
    equal_tile_iterations: ClassVar[bool] = False  # Tiles that stop at different iterations show seams.

    tolerance: float | None = setting(None, "Tolerance", "Stop below this change; 0 never stops.", renews=())
    max_iterations: int | None = setting(
        None,
        "Max iterations",
        "Stop after this many iterations.",
        renews=(),
        agrees=lambda task, chosen: (chosen.get("iterations") or 0) <= task.max_iterations,
    )
    channel_axis: int | None = setting(
        None, "Channel axis", "The axis of channels.", minimum=None, of_image=True
    )
    spacing: list[float] | None = setting(
        None, "Spacing", "The pixel size along each axis.", positive=True, of_image=True
    )
    volume: bool = setting(False, "Volume", "Solve in 3-D, not slice by slice.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.volume and not self.offers("volume"):
            raise ValueError(f"volume=True is not offered for {self.name}. Work slice by slice.")

    @classmethod
    def offers(cls, key: str) -> bool:
        """Whether there is a choice to make in this setting. The commands and the widgets hide the others."""
        return key != "volume" and key in fields_by_key(cls)

    @classmethod
    def mask_arguments(cls) -> tuple[str, ...]:
        """The arguments that are masks. They are data, so a recipe does not hold them."""
        return "ignore", *filter(None, [cls.mask_argument]), *cls.other_masks

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        known = fields_by_key(cls)
        for key in settings:
            if key not in known:
                raise TypeError(f"{cls.name} has no setting {key!r}. Its settings are {', '.join(known)}.")
        return cls(**settings)

    @classmethod
    def example(cls) -> tuple[NDArray[Any], dict[str, Any]]:
        """A small image, and settings with which it reaches the kernels of a default run."""
        image = np.random.default_rng(0).normal(100, 5, (64, 64)).astype(np.float32)
        image[32:] += 50
        return image, {}

    @property
    def factors(self) -> tuple[float, ...]:
        """How much larger the result is along z, y and x."""
        return 1, 1, 1

    @property
    def grid_shift(self) -> tuple[float, ...]:
        """How far the result's extent lies from the image's along z, y and x, in the image's pixels."""
        return 0.0, 0.0, 0.0

    @property
    def bytes_per_value(self) -> int:
        """A bound on a run's peak memory, for each value of the result."""
        return 130

    @property
    def tile_margin(self) -> int | None:
        """How many pixels beyond its edge a tile must read for its seams not to show. None: no tiles."""
        return None

    def result_type(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return result_type(dtype)

    def first_phase_only(self) -> Self:
        """The task without the phases that no stop rule ends."""
        return self

    def settings(self) -> dict[str, Any]:
        """Those that differ from their defaults, as plain data."""
        values = {}
        for item in fields(self):
            if isinstance(value := getattr(self, item.name), np.ndarray):
                values[item.name] = value.tolist()
            elif value != item.default:
                values[item.name] = value.to_mapping() if isinstance(value, Schema) else value
        return values

    def recorded_settings(self) -> dict[str, Any]:
        """What the estimates record of the settings, so that a later edit of the recipe can be seen."""
        return {}

    def implied_settings(self) -> dict[str, Any]:
        """The values of the automatic settings that follow from other settings."""
        return {}

    def adapt_reused(self, chosen: dict[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
        """A recipe's chosen values, made with the settings ``before``, as this task can use them."""
        return chosen

    def estimate(self, samples: Sequence[WorkingImage]) -> EstimatesType:
        """Choose the automatic values from a few tiles that stand for all."""
        return cast(EstimatesType, Estimates(**samples[0].units._asdict()))

    def check_result(self, source: WorkingImage, result: NDArray[Any], estimates: EstimatesType) -> list[str]:
        """Warnings about one tile's result, which is in the image's units."""
        (low, high), (least, most) = (finite_range(values) for values in (source.pixels.values, result))
        if low < high and max(low - least, most - high) > high - low:
            return ["The result lies far outside the range of the input's values. Check the settings."]
        return []

    def stack_note(self, notes: Sequence[tuple[Index, str]], default: str) -> str:
        """One note for the whole array, from each tile's index in the stack and its note."""
        return default

    def predicted_data(self, image: NDArray[Any], estimates: EstimatesType) -> NDArray[Any]:
        """The data that a result would give without noise. Both are (channel, plane, row, column)."""
        return image

    def stages(self, estimates: EstimatesType) -> Sequence[Stage]:
        """The recipe lists them by name, and `pipeline` applies them."""
        return ()

    @abstractmethod
    def pipeline(self, source: WorkingImage, estimates: EstimatesType) -> Pipeline:
        """How one tile is restored with those values."""
