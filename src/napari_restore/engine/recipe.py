"""The record of how a result was made."""

from dataclasses import dataclass, field
from typing import Any

from napari_restore._version import __version__


@dataclass(frozen=True)
class Recipe:
    """A task, its settings as given, and the values that were chosen automatically. Plain data only."""

    task: str
    settings: dict[str, Any]
    chosen: dict[str, Any] = field(default_factory=dict)
    version: str = __version__
