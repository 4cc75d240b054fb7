"""Type aliases used throughout the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
Slices: TypeAlias = tuple[slice, ...]

#: One value for all samples, or a flat array with one value per sample.
Map: TypeAlias = float | Array

#: Whatever a caller may pass as an array: a number, a list, a NumPy array (masked or not) or a
#: ``pylops_mpi.DistributedArray``.
Input: TypeAlias = Any
