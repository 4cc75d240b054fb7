"""The tasks of a lazy result.

A pickle of it names these functions and holds their arguments, which are plain values. So both are
a stored format: what they accept must not shrink.
"""

import itertools
import pickle
import sys
import uuid
from typing import Any

from pyproximal_lpvar._arrays.containers import as_array
from pyproximal_lpvar._numerics.errors import warn
from pyproximal_lpvar._numerics.progress import Progress
from pyproximal_lpvar._numerics.typing import Array, Shape, Slices
from pyproximal_lpvar.restoration._reading.source import Reshaped, joined
from pyproximal_lpvar.restoration._tiling.job import Job

__all__: list[str] = []


def part(index: Slices, chunk: Any) -> Array:
    """A copy, since a view would keep the whole chunk in memory."""
    return as_array(chunk[index]).copy()


def reshaped(values: Any, shape: Shape) -> Any:
    """A map in the shape of the data, which is read only where it is sliced."""
    return Reshaped(values, shape)


def solved(
    names: list[str], inner: Slices, job: tuple[Any, ...], warner: "Warner", *pieces: Any
) -> Array:
    """The maps of one tile, from the `nested` pieces of each of its arrays."""
    arrays = dict(zip(names, map(joined, pieces), strict=True))
    maps, warnings = Job(*job).solve(arrays, inner, Progress("restore", False, 1, ""))
    for fault, (text, category) in warnings.items():
        warner.warn(fault, text, category)
    return maps


class Warner:
    """Warns once of each fault in one compute. On a cluster, the warning goes to the client."""

    def __init__(self, key: str) -> None:
        self._key, self._compute = key, uuid.uuid4().hex
        self._first: dict[str, str] = {}

    def warn(self, fault: str, text: str, category: type[Warning]) -> None:
        """Warn, unless another tile has."""
        ticket = uuid.uuid4().hex
        if self._first.setdefault(fault, ticket) != ticket:  # atomic, so threads need no lock
            return
        if not _is_on_worker():
            warn(text, category)
        elif self._is_first(client := sys.modules["distributed"].get_client(), fault, ticket):
            # The event of `distributed.warn`. That would warn twice in a cluster of threads.
            event = {"message": pickle.dumps(text), "category": pickle.dumps(category)}
            client.log_event("warn", event)

    def _is_first(self, client: Any, fault: str, ticket: str) -> bool:
        """Each worker has a copy of this object, so they queue in the metadata of its task.

        The scheduler drops those with the task. Until then, it may run the task again: for another
        compute, which warns again, or because a worker was lost, which does not.
        """
        workers = list(client.nthreads())
        client.set_metadata([self._key, fault, ticket], [self._compute, workers])
        queue = client.get_metadata([self._key, fault], {})
        if not (earlier := list(itertools.takewhile(ticket.__ne__, queue))):
            return True
        compute, workers_then = queue[earlier[-1]]
        return compute != self._compute and set(workers_then) <= set(workers)


def _is_on_worker() -> bool:
    try:
        return bool(sys.modules["distributed"].get_worker())
    except (KeyError, ValueError):
        return False
