"""Read numbers and masks out of the containers that callers hold them in."""

import sys
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from pyproximal_lpvar._numerics.typing import Array, Input

#: The libraries for GPUs, and how each gives a NumPy array.
_TO_NUMPY = {
    "cupy": "cupy.asnumpy(a)",
    "cupyx": "a.get()",
    "jax": "numpy.asarray(a)",
    "jaxlib": "numpy.asarray(a)",
    "tensorflow": "a.numpy()",
    "torch": "a.detach().cpu().numpy()",
}


def is_pandas(value: Input) -> bool:
    """Whether it is a column, frame or array of pandas, which we never import."""
    return hasattr(value, "to_numpy") and any(
        kind.__module__.startswith("pandas") for kind in type(value).__mro__
    )


def is_astropy(value: Input) -> bool:
    """Whether it is an ``NDData`` or a ``Masked`` array of astropy, which we never import."""
    modules = (kind.__module__ for kind in type(value).__mro__)
    return any(m.startswith(("astropy.nddata", "astropy.utils.masked")) for m in modules)


def is_dask(value: Input) -> bool:
    """Whether it is a Dask array. Whoever has one has imported Dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def unit_of(value: Input) -> Any:
    """The unit of a quantity or a frame of astropy, or ``None``."""
    has_unit = any(kind.__module__.startswith("astropy") for kind in type(value).__mro__)
    return getattr(value, "unit", None) if has_unit else None


def in_unit_of(data: Input, value: Input, name: str) -> Input:
    """A ``value`` with a unit as plain numbers in that of the data, if they have one."""
    if (own := unit_of(value)) is None or (unit := unit_of(data)) is None:
        return value
    if not own.is_equivalent(unit):
        raise ValueError(f"{name} is in '{own}', which cannot be converted to the data's '{unit}'")
    return own.to(unit, as_array(value))


def refuse_unit(value: Input, name: str) -> None:
    """Its numbers would be compared with those of the data, whose unit may be another."""
    if (unit := unit_of(value)) is not None and str(unit):
        raise TypeError(
            f"{name} is in '{unit}', but the solvers work on plain numbers; pass "
            f"{name}.to_value(unit), with the unit of the array that it applies to"
        )


def is_foreign(value: Input) -> bool:
    """Whether it is an array of a library for GPUs, which NumPy's kernels cannot serve."""
    libraries = {kind.__module__.split(".")[0] for kind in type(value).__mro__}
    is_array = hasattr(value, "shape") and not hasattr(value, "matvec")
    return hasattr(type(value), "__cuda_array_interface__") or (
        is_array and bool(libraries & set(_TO_NUMPY))
    )


def refuse_foreign(value: Input, name: str) -> None:
    """Say how to turn such an array into one of NumPy."""
    if is_foreign(value):
        kind = type(value)
        library = next(
            (k for c in kind.__mro__ if (k := c.__module__.split(".")[0]) in _TO_NUMPY), ""
        )
        raise TypeError(
            f"{name} is a {kind.__module__}.{kind.__name__}, and only NumPy arrays on the CPU are "
            f"served; convert it with {_TO_NUMPY.get(library, 'its own method')}, or use a "
            "stock solver"
        )


def _holds_mask(value: Input) -> bool:
    if isinstance(value, list | tuple):
        return any(_holds_mask(item) for item in value if not isinstance(item, float | int))
    return isinstance(value, np.ma.MaskedArray) or is_astropy(value) or is_dask(value)


def as_array(value: Input) -> Array:
    """``value`` as a NumPy array, which is a masked one if any part of ``value`` is."""
    if is_pandas(value):
        array = value.to_numpy()
        if array.dtype != object:
            return array
        # Nullable columns come as objects. Their missing values become NaN, which is refused.
        return np.array(np.where(np.asarray(value.isna()), np.nan, array).tolist())
    if is_astropy(value):
        data, mask = getattr(value, "unmasked", None), getattr(value, "mask", None)
        data = np.asarray(value.data if data is None else data)
        return (
            data if mask is None else np.ma.array(data, mask=np.broadcast_to(mask, data.shape) != 0)
        )
    if is_dask(value):
        return as_array(value.compute())
    if all(hasattr(value, key) for key in ("shape", "__getitem__")) and not hasattr(
        value, "__array__"
    ):
        return as_array(value[(slice(None),) * len(value.shape)])  # such as a FITS section
    if isinstance(value, list | tuple) and _holds_mask(value):
        return np.ma.stack([as_array(item) for item in value])
    return value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)


def mask_of(value: Input) -> Array | None:
    """Where ``value`` is masked, or ``None`` if nothing is."""
    array = as_array(value) if _holds_mask(value) else None
    return np.ma.getmaskarray(array) if array is not None and np.ma.is_masked(array) else None


class Snapshot:
    """The contents of a container at one time."""

    def __init__(self, container: Input) -> None:
        self.container = container
        self._contents = self._read()

    def _read(self) -> tuple[bytes, bytes]:
        array = as_array(self.container)
        return np.ma.getdata(array).tobytes(), np.ma.getmask(array).tobytes()

    def is_outdated(self) -> bool:
        """Whether the container has been changed in place."""
        return self._read() != self._contents


class CheckedAttributes:
    """A base for objects that hold callers' arrays in a clean form.

    Scripts reassign such attributes between solves, so assignment checks as ``__init__`` does.
    They also change their arrays in place, which stock classes see, since they keep no copies.
    Where cleaning has made a copy, `_refresh` makes it anew.
    """

    #: For each attribute, the function of a value and its name that cleans it.
    _checks: ClassVar[dict[str, Callable[[Any, str], Any]]] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._checks:
            given, value = value, self._checks[name](value, name)
            originals = {k: v for k, v in vars(self).get("_originals", {}).items() if k != name}
            if is_pandas(given) or isinstance(given, np.ndarray):
                kept = getattr(value, "A", value)  # a matrix has become an operator
                if type(given) is not np.ndarray or not np.may_share_memory(given, kept):
                    originals[name] = Snapshot(given)
            self._originals = originals
        super().__setattr__(name, value)

    def _refresh(self) -> None:
        """Take over what the caller has changed in place."""
        for name, original in vars(self).get("_originals", {}).items():
            if original.is_outdated():
                setattr(self, name, original.container)

    def __getstate__(self) -> dict[str, Any]:
        self._refresh()
        return {name: value for name, value in vars(self).items() if name != "_originals"}
