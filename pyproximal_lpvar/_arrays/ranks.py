"""Reductions and distributed arrays: the only module that knows about MPI.

Nothing here imports ``mpi4py`` or ``pylops_mpi``, since that would start MPI. Whoever holds a
distributed array has imported them already.
"""

import contextlib
import copy
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyproximal_lpvar._numerics.errors import ConvergenceWarning, warn
from pyproximal_lpvar._numerics.typing import Array, Input


def is_mpi(thing: Any, name: str | None = None, module: str = "pylops_mpi") -> bool:
    """Whether ``thing`` is an array of pylops-mpi, or else an instance of the named class."""
    if module not in sys.modules:
        return False
    names = [name] if name else ["DistributedArray", "StackedDistributedArray"]
    return any(isinstance(thing, getattr(sys.modules[module], n, ())) for n in names)


def is_operator(thing: Any) -> bool:
    """Whether it is an operator of pylops-mpi."""
    return is_mpi(thing, "MPILinearOperator") or is_mpi(thing, "MPIStackedLinearOperator")


def is_stacked(value: Input) -> bool:
    """Whether it is a stack of distributed arrays. Its local part is theirs, one after another."""
    return is_mpi(value, "StackedDistributedArray")


def components(value: Input) -> list[Any]:
    """The distributed arrays that it stacks, or just itself."""
    if not is_stacked(value):
        return [value]
    return [leaf for part in value.distarrays for leaf in components(part)]


def local(value: Input) -> Any:
    """This rank's part of a distributed array; anything else unchanged."""
    if not is_mpi(value):
        return value
    if is_stacked(value):
        return np.concatenate([part.local_array.reshape(-1) for part in components(value)])
    return value.local_array


def local_size(array: Input) -> int:
    """The size of that part."""
    return sum(part.local_array.size for part in components(array))


def like(template: Input, part: Any) -> Input:
    """``part`` as this rank's share of an array that is distributed as ``template`` is."""
    if not is_mpi(template):
        return part
    # The constructor would spend a reduction on checking shapes that are known to be right.
    wrapped = copy.copy(template)
    if is_stacked(template):
        ends = np.cumsum([local_size(array) for array in template.distarrays])
        wrapped.distarrays = list(map(like, template.distarrays, np.split(part, ends[:-1])))
    else:
        wrapped._local_array, wrapped.dtype = part, part.dtype
    return wrapped


def own_entries(stack: Input, whole: Array) -> Array:
    """This rank's entries of a flat array that holds all the components of a ``stack``."""
    ends = np.cumsum([part.global_shape[0] for part in components(stack)])
    parts = []
    for array, values in zip(components(stack), np.split(whole, ends[:-1]), strict=True):
        start = sum(s[0] for s in array.local_shapes[: array.rank]) if is_scattered(array) else 0
        parts.append(values[start : start + array.local_array.size])
    return np.concatenate(parts)


def is_scattered(array: Input) -> bool:
    """Whether each rank holds a different part of ``array``."""
    return is_mpi(array) and components(array)[0].partition.name == "SCATTER"


def on_local_part(check: Callable[..., Any]) -> Callable[..., Any]:
    """Let ``check(value, name, ...)``, which knows plain arrays only, take distributed ones."""

    @functools.wraps(check)
    def checked(value: Input, name: str, *args: Any, **kwargs: Any) -> Input:
        refuse_unsupported(value, name)
        return like(value, check(local(value), name, *args, **kwargs))

    return checked


def refuse_unsupported(array: Input, name: str) -> None:
    """Refuse the kinds of distributed array whose parts are not runs of the flat whole."""
    for part in components(array) if is_mpi(array) else ():
        if part.mask is not None or part.engine != "numpy":
            raise ValueError(f"{name} has a mask or lives on a GPU; use a plain NumPy-backed array")
        if is_scattered(part) and part.axis != 0:
            raise ValueError(f"{name} is split along axis {part.axis}; use .redistribute(axis=0)")
        if is_scattered(part) != is_scattered(array):
            raise ValueError(f"{name} stacks scattered and broadcast arrays; scatter all of them")


class Communicator:
    """The ranks that share a problem. Without one of mpi4py, a single process."""

    def __init__(self, mpi: Any = None) -> None:
        self._mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.Get_rank()
        self.size: int = 1 if mpi is None else mpi.Get_size()

    @classmethod
    def of(cls, *things: Any) -> "Communicator":
        """The communicator of the first distributed array or operator among ``things``."""
        for thing in things:
            if is_mpi(thing) or is_operator(thing):
                return cls(thing.base_comm)
        return cls()

    def total(self, *sums: float) -> list[float]:
        """Add each of ``sums`` over the ranks, in one reduction."""
        return list(sums) if self._mpi is None else self._reduce(sums, "SUM")

    def largest(self, *values: float) -> list[float]:
        """The maximum of each of ``values`` over the ranks, in one reduction."""
        return list(values) if self._mpi is None else self._reduce(values, "MAX")

    def any(self, flag: Any) -> bool:
        """Whether ``flag`` holds on some rank."""
        return self.total(float(flag))[0] > 0

    def warn(self, message: str | None) -> None:
        """Issue on rank 0 the first message that a rank has. All ranks must call this.

        If the caller has turned the warning into an error, it is raised on every rank.
        """
        if self._mpi is not None:
            message = next(filter(None, self._mpi.allgather(message)), None)
        if message:
            with self.together():
                if self.rank == 0:
                    warn(message, ConvergenceWarning)

    def offset(self, count: int) -> int:
        """The sum of ``count`` over the ranks before this one."""
        return 0 if self._mpi is None else self._mpi.exscan(count) or 0

    def _reduce(self, values: tuple[float, ...], operation: str) -> list[float]:
        mine: Array = np.array(values, dtype=np.float64)
        whole = np.empty_like(mine)
        self._mpi.Allreduce(mine, whole, op=getattr(sys.modules["mpi4py.MPI"], operation))
        return whole.tolist()

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank what the block raises on any.

        Blocks may nest, but must hold no other collective call: a rank that has raised would
        never join it.
        """
        if self._mpi is None:
            yield
            return
        mine: Exception | None = None
        try:
            yield
        except Exception as error:
            if hasattr(error, "failed_rank"):
                raise
            mine = error
        report = None
        if mine is not None:
            known = ("builtins", ConvergenceWarning.__module__)
            report = next(k for k in type(mine).__mro__ if k.__module__ in known), str(mine)
        for rank, report_of_rank in enumerate(self._mpi.allgather(report)):
            if report_of_rank is not None:
                kind, message = report_of_rank
                shared = kind(f"on rank {rank}: {message}")
                shared.failed_rank = rank
                raise shared from mine
