"""The passage between a caller's arrays and the flat local arrays that all code works on."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar._numerics.kernels import squared_distance
from pyproximal_lpvar._numerics.typing import Array, Input, Map, Shape


def squeezed(shape: Shape) -> Shape:
    """``shape`` without its axes of length one."""
    return tuple(int(n) for n in shape if n != 1)


def agree(first: Shape, second: Shape) -> bool:
    """Whether two shapes describe the same samples: equal, or one of them flat."""
    a, b = squeezed(first), squeezed(second)
    return a == b or (min(len(a), len(b)) == 1 and math.prod(a) == math.prod(b))


def shape_of(value: Input) -> Shape:
    """The whole shape of an array, distributed or not."""
    return tuple(map(int, value.global_shape)) if ranks.is_mpi(value) else np.shape(value)


@dataclass(frozen=True)
class Layout:
    """Shape, type and distribution of the arrays of one space."""

    #: What error messages call the arrays of this space.
    name: str
    #: The shape that the caller uses, over all ranks.
    shape: Shape
    dtype: np.dtype
    #: The most detailed shape known for one right-hand side.
    dims: Shape
    #: The number of right-hand sides. They run along the last axis.
    columns: int = 1
    #: Whether ``columns`` is certain, as it is when an operator fixes the length of one.
    exact: bool = False
    comm: Communicator = field(default_factory=Communicator)
    #: A distributed array that shows how the space is split, and where this rank's part starts.
    template: Any = None
    offset: int = 0
    #: Whether these are results of an operator, which stock hands to functionals flat.
    is_image: bool = False

    @classmethod
    def of(cls, array: Input, name: str) -> "Layout":
        """The layout of a clean array."""
        part, shape = ranks.local(array), shape_of(array)
        if not ranks.is_mpi(array):
            return cls(name, shape, part.dtype, shape)
        comm = Communicator.of(array)
        offset = comm.offset(part.size) if ranks.is_scattered(array) else 0
        hollow = ranks.like(array, np.broadcast_to(part.dtype.type(0), part.shape))
        return cls(name, shape, part.dtype, shape, comm=comm, template=hollow, offset=offset)

    @property
    def real(self) -> np.dtype:
        """The type of lengths and weights."""
        return np.finfo(self.dtype).dtype

    @property
    def eps(self) -> float:
        """The precision of one entry."""
        return float(np.finfo(self.dtype).eps)

    @property
    def distributed(self) -> bool:
        """Whether the caller's arrays are distributed."""
        return self.template is not None

    @property
    def size(self) -> int:
        """The number of entries on this rank."""
        return ranks.local_size(self.template) if self.distributed else math.prod(self.shape)

    @property
    def local_shape(self) -> Shape:
        """The shape of this rank's part of a distributed array."""
        return (self.size,) if ranks.is_stacked(self.template) else self.template.local_shape

    @property
    def share(self) -> float:
        """This rank's weight in sums, so that a broadcast array counts once."""
        return float(self.comm.rank == 0 or ranks.is_scattered(self.template))

    def refined(self, shape: Shape) -> "Layout":
        """This layout, with the image shape that ``shape`` reveals if none is known yet."""
        flat = len(squeezed(self.dims)) <= 1 < len(squeezed(shape))
        return replace(self, dims=shape) if flat and agree(self.dims, shape) else self

    def wrap(self, flat: Array) -> Input:
        """A flat local array in the caller's form, sharing its memory."""
        if self.distributed:
            return ranks.like(self.template, flat.reshape(self.local_shape))
        return flat.reshape(self.shape)

    def cast(self, array: Input) -> Array:
        """Flatten what an operator or a functional returned, and give it this layout's type."""
        part = np.asarray(ranks.local(array) if self.distributed else array)
        if part.dtype.kind == "c" and self.dtype.kind != "c":
            part = part.real
        return np.asarray(part, dtype=self.dtype, order="C").reshape(-1)

    def own(self, array: Input) -> Array:
        """As `cast`, but in memory that nobody else holds."""
        flat = self.cast(array)
        return flat.copy() if np.may_share_memory(flat, ranks.local(array)) else flat

    def noise(self, rng: np.random.Generator) -> Array:
        """A flat array of independent entries, with mean zero and a variance near one."""
        parts = rng.random(self.size * (self.dtype.itemsize // self.real.itemsize), self.real)
        parts -= 0.5
        parts *= 12**0.5
        return parts.view(self.dtype)

    def norm(self, flat: Array, metric: Map = 1.0) -> float:
        """The root of the sum of ``|flat|**2 / metric`` over all ranks."""
        return self.comm.total(self.share * squared_distance(flat, 0.0, metric))[0] ** 0.5

    def take(self, value: Input, name: str) -> Array:
        """Check an array of this space that the caller hands in, and flatten it."""
        with self.comm.together():
            flat = self.spread(checks.clean(value, name, real=self.dtype.kind != "c"), name)
        return np.array(np.broadcast_to(flat, self.size), dtype=self.dtype)

    def spread(self, value: Input, name: str, broadcast: bool = False) -> Map:
        """A clean map as one number, or as a flat array with this rank's entries.

        ``broadcast`` admits what the stock classes do: all of NumPy's broadcasting and, across
        ranks, a plain array that holds only this rank's part.
        """
        if np.isscalar(value) or (not ranks.is_mpi(value) and np.ndim(value) == 0):
            return np.asarray(value).item()
        with self.comm.together():
            part = self._own_part(value, name) if ranks.is_mpi(value) else None
            if broadcast and self.distributed and shape_of(value) == self.local_shape:
                part = ranks.local(value).reshape(-1)
            if part is None and ranks.is_stacked(self.template):
                whole = self._expand(ranks.local(value), name, broadcast)
                part = ranks.own_entries(self.template, whole)
            if part is None:
                whole = self._expand(ranks.local(value), name, broadcast)
                part = whole[self.offset : self.offset + self.size]
        if not self.distributed and part.size and part[0] == part[-1] and (part == part[0]).all():
            return part[0].item()
        complex_type = np.result_type(self.dtype, np.complex64)
        return np.ascontiguousarray(part, complex_type if part.dtype.kind == "c" else self.real)

    def _own_part(self, value: Input, name: str) -> Array | None:
        if not self.distributed:
            raise TypeError(f"{name} is distributed but {self.name} is not; distribute both")
        if not ranks.is_scattered(value):
            return None
        part = ranks.local(value).reshape(-1)
        if not (ranks.is_scattered(self.template) and part.size == self.size):
            raise ValueError(
                f"{name} has local shape {ranks.local(value).shape} but {self.name} has "
                f"{self.local_shape}; give both the same partition and local_shapes"
            )
        return part

    def _expand(self, array: Array, name: str, broadcast: bool) -> Array:
        full = (*self.dims, self.columns) if self.columns > 1 else self.dims
        shape = array.shape
        if agree(shape, full) or (self.columns > 1 and shape == (math.prod(self.dims), full[-1])):
            return array.reshape(-1)
        if self.columns > 1 and agree(shape, self.dims):
            return np.repeat(array.reshape(-1), self.columns)
        for target in (self.shape, full):
            fits = all(n in (1, m) for n, m in zip(shape[::-1], target[::-1], strict=False))
            if fits and (len(shape) == len(target) or (broadcast and len(shape) < len(target))):
                return np.broadcast_to(array, target).reshape(-1)
        if not self.exact and len(self.shape) > 1 and shape == self.shape[:-1]:
            return np.repeat(array.reshape(-1), self.shape[-1])
        remedy = "transpose it" if shape[::-1] == full else "pass one number, or one per sample"
        flat = f" (flat: {self.shape})" if self.shape != full else ""
        raise ValueError(
            f"{name} has shape {shape} but {self.name} has shape {full}{flat}; {remedy}"
        )
