"""What a panel's controls ask for, noted when a run starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import napari_restore

if TYPE_CHECKING:
    import numpy as np
    from napari.layers import Image

    from napari_restore.engine.run import Run
    from napari_restore.viewer.plane import Plane
    from napari_restore.viewer.worker import Job


@dataclass(frozen=True, eq=False)
class Setup:
    """The part that all tasks share. It holds no panel, which a worker's thread might otherwise destroy."""

    task: str
    source: Image
    plane: Plane
    settings: dict[str, Any]
    """The model and all under Advanced, as keyword arguments."""

    def start(self, pixels: np.ndarray, **arguments: Any) -> Run:
        """Start the task on `pixels`, which are all or part of the plane."""
        return napari_restore.start(
            self.task,
            pixels,
            channel_axis=self.plane.channel_axis,
            spacing=self.plane.spacing,
            ignore=self.plane.ignored(pixels),
            **self.settings,
            **arguments,
        )

    def job(self, **arguments: Any) -> Job:
        """Read the plane and start the task on all of it."""

        def job() -> tuple[np.ndarray, Run]:
            pixels = self.plane.read()
            return pixels, self.start(pixels, **arguments)

        return job


@dataclass(frozen=True)
class Request:
    setup: Setup
    description: str
    """Goes into the name of a kept result, such as "strength 1.5"."""
    job: Job
