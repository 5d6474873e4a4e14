"""Sorting DICOM slices into stacks, and measuring a stack's geometry."""

import filecmp
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_restore.io.dicom.phases import Member, Phase, split_phases

# These tolerances are round numbers, not fitted to data.
_SAME_POSITION_MM = 1e-3
_PLANE_TOLERANCE = 1e-3  # in direction cosines, and in mm of pixel spacing
# Scanners round positions, often to 0.01 mm.
_ROUNDING_MM = 0.02
_UNEVEN_FRACTION = 0.01  # of the step
_TILT_DEGREES = 0.1
_ACROSS_COSINE = 0.7  # of the angle between normals, about 45 degrees


@dataclass(frozen=True, slots=True)
class SliceInfo:
    """The attributes by which a slice is sorted. Whole headers would take too much memory."""

    path: Path
    index: int | None
    series_uid: str
    stack_key: tuple[object, ...]
    """Slices are stacked only if this is equal."""
    instance_uid: str
    localiser: bool
    phase: Phase
    instance_number: str
    spacing: tuple[float, ...] | None
    orientation: tuple[float, ...] | None
    position: tuple[float, ...] | None
    padding: tuple[float, float] | None
    stored_dtype: np.dtype

    @property
    def has_position(self) -> bool:
        return self.position is not None and self.orientation is not None


@dataclass(frozen=True)
class SliceGroup:
    """The slices that become one scan, in order."""

    slices: list[SliceInfo]
    warnings: tuple[str, ...] = ()
    localiser: bool = False


def group_slices(slices: Iterable[SliceInfo]) -> Iterator[SliceGroup]:
    """Yield groups of parallel, equally sized slices of one series, each in order along its normal."""
    groups = list(_stacks(slices))
    normals = defaultdict(list)
    for first in (group.slices[0] for group in groups if len(group.slices) > 1):
        if first.has_position and not first.localiser:
            normals[first.series_uid].append(_axes(first)[2])
    for group in groups:
        first = group.slices[0]
        # Not every scanner tags the one image across a stack that shows where its slices lie.
        stacks = normals[first.series_uid] if len(group.slices) == 1 and first.has_position else []
        across = bool(stacks) and np.abs(np.array(stacks) @ _axes(first)[2]).max() < _ACROSS_COSINE
        yield replace(group, localiser=first.localiser or bool(across))


def _stacks(slices: Iterable[SliceInfo]) -> Iterator[SliceGroup]:
    alike: dict[object, list[SliceInfo]] = defaultdict(list)
    for info in slices:
        alike[info.series_uid, info.stack_key, info.localiser, info.has_position].append(info)
    for members in alike.values():
        if members[0].has_position:
            for parallel in sorted(_by_orientation(members), key=len, reverse=True):
                yield from _split_repeats(parallel)
        elif members[0].index is not None:
            yield SliceGroup(members, ("Its frames have no positions, so they keep the order of the file.",))
        else:
            warning = "Images of this series have no position, so they are not stacked."
            yield from (SliceGroup([info], (warning,) if len(members) > 1 else ()) for info in members)


def geometry(
    slices: list[SliceInfo], nominal_step: float
) -> tuple[float | None, np.ndarray | None, list[str]]:
    """Return the distance between slices along their normal, the affine, and any warnings."""
    first = slices[0]
    if not first.has_position:
        return None, None, []
    along, down, normal = _axes(first)
    points = np.array([info.position for info in slices])
    step = (points[-1] - points[0]) / (len(points) - 1) if len(points) > 1 else nominal_step * normal
    warnings = _geometry_warnings(points, step, normal) if len(points) > 1 else []
    if first.spacing is None:
        return float(step @ normal), None, warnings
    affine = np.eye(4)
    affine[:3] = np.column_stack([step, down * first.spacing[0], along * first.spacing[1], points[0]])
    return round(float(step @ normal), 9), affine, warnings


def _axes(info: SliceInfo) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    along, down = np.array(info.orientation).reshape(2, 3)
    normal = np.cross(along, down)
    return along, down, normal / np.linalg.norm(normal)


def _by_orientation(slices: list[SliceInfo]) -> Iterator[list[SliceInfo]]:
    planes = np.array([(*(info.orientation or ()), *(info.spacing or (0, 0))) for info in slices])
    remaining = np.arange(len(slices))
    while remaining.size:
        same = np.abs(planes[remaining] - planes[remaining[0]]).max(axis=1) < _PLANE_TOLERANCE
        yield [slices[at] for at in remaining[same]]
        remaining = remaining[~same]


def _split_repeats(slices: list[SliceInfo]) -> Iterator[SliceGroup]:
    """Order parallel slices. Slices that share a position go to separate groups."""
    offsets = np.array([info.position for info in slices]) @ _axes(slices[0])[2]
    order = np.argsort(offsets, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(offsets[order]) > _SAME_POSITION_MM) + 1)
    by_position = [_without_copies([slices[at] for at in run]) for run in runs]
    warnings = []
    if copies := len(slices) - sum(map(len, by_position)):
        warnings.append(f"Doubled slices: left out {copies} that duplicate another file exactly.")
    kept = [(position, info) for position, repeats in enumerate(by_position) for info in repeats]
    parts, sure = split_phases([Member(at, number, info.phase) for number, (at, info) in enumerate(kept)])
    if len(parts) > 1:
        repeated = sum(len(repeats) > 1 for repeats in by_position)
        warnings.append(
            f"Doubled slices: different images share {repeated} of {len(by_position)} positions, "
            f"so the series is split into {len(parts)} parts."
        )
    if not sure:
        warnings.append(
            "The headers do not say which images belong together, so a part may mix phases. "
            "Check the parts, or export each phase as a series of its own."
        )
    for part in parts:
        yield SliceGroup([kept[member.number][1] for member in part], tuple(warnings))


def _without_copies(slices: list[SliceInfo]) -> list[SliceInfo]:
    """Return the slices of one position by their instance numbers, without exact copies of a file."""
    kept: list[SliceInfo] = []
    for info in sorted(slices, key=lambda info: info.instance_number.zfill(12)):
        same_uid = (old for old in kept if (old.instance_uid, old.index) == (info.instance_uid, info.index))
        if not any(filecmp.cmp(info.path, old.path, shallow=False) for old in same_uid):
            kept.append(info)
    return kept


def _geometry_warnings(points: np.ndarray, step: np.ndarray, normal: np.ndarray) -> list[str]:
    warnings = []
    offsets = (points - points[0]) @ normal
    gaps, mean = np.diff(offsets), step @ normal
    tolerance = max(_ROUNDING_MM, _UNEVEN_FRACTION * mean)
    if np.ptp(gaps) > tolerance:
        least = np.median(gaps[gaps <= gaps.min() + tolerance])
        multiples = np.round(gaps / least)
        if np.abs(gaps / multiples - least).max() <= tolerance and np.median(multiples) < 2:
            cause = (
                f"Missing slices: {multiples.sum() - len(gaps):.0f} at a step of {least:.4g} mm, "
                f"the first after slice {np.argmax(multiples > 1)}."
            )
        else:
            cause = f"Uneven spacing: slices are {gaps.min():.4g} to {gaps.max():.4g} mm apart."
        warnings.append(f"{cause} The mean, {mean:.4g} mm, is used, so distances across slices are inexact.")
    sideways = points - points[0] - np.outer(offsets, normal)
    drift = np.linalg.norm(sideways[-1])
    if (tilt := np.degrees(np.arctan2(drift, offsets[-1]))) > _TILT_DEGREES and drift > _ROUNDING_MM:
        warnings.append(
            f"Gantry tilt of {tilt:.1f} degrees: slices are as acquired, so views across them are sheared."
        )
    deviation = np.linalg.norm(sideways - np.outer(offsets / offsets[-1], sideways[-1]), axis=1).max()
    if deviation > 5 * _ROUNDING_MM:
        warnings.append(f"Slices are shifted sideways against each other by up to {deviation:.3g} mm.")
    return warnings
