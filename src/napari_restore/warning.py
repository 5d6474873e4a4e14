"""Warnings about a result: their class, collecting them over slices, and raising them."""

import inspect
import warnings
from collections.abc import Iterable

_LISTED_SLICES = 6


class RestoreWarning(UserWarning):
    """A guess that could be wrong, or a result that should be checked. Also in ``Result.warnings``."""


def raise_warnings(sentences: Iterable[str]) -> None:
    """Attribute them to the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("napari_restore."):
        frame, level = frame.f_back, level + 1
    for sentence in sentences:
        warnings.warn(sentence, RestoreWarning, stacklevel=level)


class WarningLog:
    """Each sentence once, with the slices that it concerns unless that is all of them."""

    def __init__(self) -> None:
        self._slices: dict[str, set[tuple[int, ...]]] = {}
        self._seen: set[tuple[int, ...]] = set()

    def add(self, index: tuple[int, ...], sentences: Iterable[str]) -> None:
        self._seen.add(index)
        for sentence in sentences:
            self._slices.setdefault(sentence, set()).add(index)

    def sentences(self) -> tuple[str, ...]:
        return tuple(
            sentence if indices == self._seen else f"{_named(sorted(indices))}: {sentence}"
            for sentence, indices in self._slices.items()
        )


def _named(indices: list[tuple[int, ...]]) -> str:
    names = ", ".join(str(index[0] if len(index) == 1 else index) for index in indices[:_LISTED_SLICES])
    more = f" and {len(indices) - _LISTED_SLICES} more" * (len(indices) > _LISTED_SLICES)
    return f"Slice{'s' * (len(indices) > 1)} {names}{more}"
