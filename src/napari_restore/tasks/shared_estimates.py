"""Estimates that are made once, for every run whose settings differ only in what no estimate reads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from napari_restore.engine.task import Task
from napari_restore.engine.variational import VariationalTask
from napari_restore.schema import keys_where
from napari_restore.tasks.base import make_job, maps_among, stored_settings


class SharedEstimates:
    """For one image, with the same masks in every run."""

    def __init__(self, kind: type[Task[Any]], image: Any, whole: bool = False) -> None:
        self._kind, self._image, self._whole = kind, image, whole
        self._measured: dict[str, Any] = {}

    def of(self, arguments: Mapping[str, Any]) -> Any:
        """Those that a job with these arguments would make itself."""
        kind = self._kind
        task = kind.from_settings(stored_settings(kind, arguments))
        unread = keys_where(kind, renews=())
        read = {key: value for key, value in task.settings().items() if key not in unread}
        if isinstance(task, VariationalTask):  # The method sets the tiles' margins, and so what is read.
            read = {"model": task.method.model, "solver": task.method.solver} | read
        if (key := repr(read)) not in self._measured:
            data = {"ignore", kind.mask_argument, *maps_among(kind, arguments)}
            given = read | {name: value for name, value in arguments.items() if name in data}
            job = make_job(kind, self._image, given, whole=self._whole, solves=False)
            self._measured[key] = job.prepared.estimates
        estimates = self._measured[key]
        if getattr(estimates, "weight", None) is None:
            return estimates
        return replace(estimates, weight=task.adapt_reused({"weight": estimates.weight}, read)["weight"])
