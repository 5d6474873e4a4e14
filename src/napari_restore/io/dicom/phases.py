"""Separating the phases of a series: images of the same positions at other times, echoes or settings."""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydicom import Dataset

from napari_restore.io.dicom.header import functional_group, optional_numbers, text

# Each attribute follows the functional group that holds it in an enhanced image.
_CLASSIC_COUNTERS = (("", "AcquisitionNumber"), ("", "TemporalPositionIdentifier"), ("", "EchoNumbers"))
_FRAME_COUNTERS = tuple(
    ("FrameContentSequence", keyword)
    for keyword in ("StackID", "TemporalPositionIndex", "FrameAcquisitionNumber")
)
_CLASSIC_SETTINGS = """
    NominalPercentageOfCardiacPhase EchoTime InversionTime FlipAngle DiffusionBValue KVP
""".split()  # noqa: SIM905
_FRAME_SETTINGS = (
    ("CardiacSynchronizationSequence", "NominalPercentageOfCardiacPhase"),
    ("MREchoSequence", "EffectiveEchoTime"),
    ("MRModifierSequence", "InversionTimes"),
    ("MRTimingAndRelatedParametersSequence", "FlipAngle"),
    ("MRDiffusionSequence", "DiffusionBValue"),
    ("CTXRayDetailsSequence", "KVP"),
)
_TIME = re.compile(r"(\d\d):?(\d\d)?:?(\d\d(?:\.\d+)?)?")
_PHASE_PAUSE_RATIO = 2  # A pause between phases is more than this many times any pause within one.


@dataclass(frozen=True, slots=True)
class Phase:
    """What may distinguish an image from others at its position. An absent number is 0."""

    labels: tuple[float | str, ...]
    """Counters and settings, each of which may be equal throughout a phase."""
    times: tuple[float, ...]
    """Times, which may also differ between the slices of one phase."""


class Member(NamedTuple):
    """An image: the number of its position along the normal, its number in a list, and its phase."""

    position: int
    number: int
    phase: Phase


def phase_of(dataset: Dataset, frame: int = 0) -> Phase:
    def number(group: str, keyword: str) -> float:
        source = functional_group(dataset, group, frame) if group else dataset
        return (optional_numbers(source, keyword) or [0])[0]

    content = functional_group(dataset, "FrameContentSequence", frame)
    if content is dataset:
        numbered = (*_CLASSIC_COUNTERS, *(("", keyword) for keyword in _CLASSIC_SETTINGS))
        kinds = text(dataset, "ImageType"), text(dataset, "ConvolutionKernel")
        delay, stamp = number("", "TriggerTime"), text(dataset, "AcquisitionDateTime")
    else:
        numbered = (*_FRAME_COUNTERS, *_FRAME_SETTINGS)
        kinds = (
            text(functional_group(dataset, "MRImageFrameTypeSequence", frame), "ComplexImageComponent"),
            text(functional_group(dataset, "CTReconstructionSequence", frame), "ConvolutionKernel"),
        )
        delay = number("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime")
        stamp = text(content, "FrameAcquisitionDateTime")
    times = (
        delay,
        number("", "FrameReferenceTime"),
        _seconds(stamp[:8], stamp[8:])
        or _seconds(text(dataset, "AcquisitionDate"), text(dataset, "AcquisitionTime")),
        _seconds(text(dataset, "ContentDate"), text(dataset, "ContentTime")),
    )
    return Phase((*(number(*attribute) for attribute in numbered), *kinds), times)


def split_phases(members: list[Member]) -> tuple[list[list[Member]], bool]:
    """Return parts that each hold a position at most once, and whether the headers prove them.

    `members` are in order of position, and at each position in the order to use if nothing else decides.
    """
    depth = _depth(members)
    if depth == 1:
        return [members], True
    for groups in _candidate_groupings(members):
        # A division is by phase only if it needs no more parts than the fullest position does.
        if len(groups) > 1 and sum(map(_depth, groups)) == depth:
            divided = [split_phases(group) for group in groups]
            return [part for parts, _ in divided for part in parts], all(sure for _, sure in divided)
    return _by_rank(members, depth)


def _depth(members: list[Member]) -> int:
    return max(Counter(member.position for member in members).values())


def _candidate_groupings(members: list[Member]) -> Iterator[list[list[Member]]]:
    """Yield the groups by each label, and then by the clear pauses in each time."""
    for labels in zip(*(member.phase.labels for member in members), strict=True):
        yield _grouped(members, labels)
    depth = _depth(members)
    for times in zip(*(member.phase.times for member in members), strict=True):
        distinct = np.unique(times)
        pauses = np.diff(distinct)
        longest = np.append(np.sort(pauses)[::-1], 0)
        clear = np.flatnonzero(longest[:-1] > _PHASE_PAUSE_RATIO * longest[1:])
        for shortest in longest[clear[clear < depth - 1]]:
            starts = distinct[1:][pauses >= shortest]
            yield _grouped(members, np.searchsorted(starts, times, side="right").tolist())


def _grouped(members: list[Member], keys: Sequence[Any]) -> list[list[Member]]:
    groups = defaultdict(list)
    for member, key in zip(members, keys, strict=True):
        groups[key].append(member)
    return [groups[key] for key in sorted(groups)]


def _by_rank(members: list[Member], depth: int) -> tuple[list[list[Member]], bool]:
    """Give part n the nth image of each position, by the first time or counter that orders them all."""
    positions = _grouped(members, [member.position for member in members])
    complete = all(len(repeats) == depth for repeats in positions)
    values = {member.number: (*member.phase.times, *member.phase.labels) for member in members}
    ordering = (
        column
        for column in range(len(values[members[0].number]))
        if all(len({values[each.number][column] for each in at}) == len(at) for at in positions)
    )
    if (column := next(ordering, None)) is not None:
        positions = [sorted(at, key=lambda each: values[each.number][column]) for at in positions]
    parts = [[at[rank] for at in positions if rank < len(at)] for rank in range(depth)]
    return parts, len(positions) == 1 or (complete and column is not None)


def _seconds(date: str, time: str) -> float:
    """Return a DICOM date and time as seconds. The date counts only so that midnight is no pause."""
    if not (found := _TIME.match(time)):
        return 0
    hours, minutes, seconds = (float(part or 0) for part in found.groups())
    try:
        days = datetime.date.fromisoformat(date.replace(".", "")).toordinal()
    except ValueError:
        days = 0
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
