"""Apply any linear operator to flat local arrays."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.layout import Layout, Shape, agree, shape_of, squeezed
from pyproximal_lpvar._numerics.typing import Array, Input


def as_operator(Op: Any) -> Any:
    """``Op`` as a PyLops or pylops-mpi operator; ``None`` stands for the identity."""
    if Op is None or isinstance(Op, pylops.LinearOperator) or ranks.is_mpi(Op, "MPILinearOperator"):
        return Op
    if scipy.sparse.issparse(Op):
        matrix = Op.tocsr().astype(checks.float_type(Op.dtype), copy=False)
        checks.clean(matrix.data, "Op")
    elif hasattr(Op, "matvec") and hasattr(Op, "rmatvec"):
        return pylops.aslinearoperator(Op)
    elif isinstance(Op, np.ndarray | list) and np.ndim(Op) == 2:
        matrix = checks.clean(Op, "Op")
    else:
        raise TypeError(
            "Op must be a PyLops or SciPy linear operator, a sparse matrix or a 2-D array, "
            f"got {type(Op).__name__}" + (f" of shape {Op.shape}" if hasattr(Op, "shape") else "")
        )
    return pylops.MatrixMult(matrix, dtype=matrix.dtype)


def fit_side(layout: Layout, dims: Shape, verb: str) -> Layout:
    """Match the caller's arrays to one side of an operator, and count their right-hand sides."""
    dims, shape = tuple(map(int, dims)), layout.shape
    if agree(shape, dims):
        return replace(layout, exact=True).refined(dims)
    if len(shape) > 1 and agree(shape[:-1], dims) and not layout.distributed:
        return replace(layout, dims=shape[:-1], columns=shape[-1], exact=True).refined(dims)
    remedy = "transpose it" if shape[::-1] == dims else "give it that shape or flatten it"
    raise ValueError(
        f"{layout.name} has shape {shape} but Op {verb} shape {dims}, that is "
        f"({math.prod(dims)},) when flat; {remedy}, with any right-hand sides on a last axis"
    )


def data_layout(Op: Any, model: Layout, b: Input) -> Layout:
    """The layout of ``Op @ x - b`` for an ``x`` of the layout ``model``."""
    if Op is None:
        data = model
    elif ranks.is_mpi(Op, "MPILinearOperator") != model.distributed:
        raise TypeError(
            f"Op is a {type(Op).__name__}, but {model.name} is "
            f"{'' if model.distributed else 'not '}a DistributedArray; distribute both or neither"
        )
    elif model.distributed:
        data = _distributed_range(Op, model)
    else:
        dims = tuple(map(int, Op.dimsd))
        shape = (*dims, model.columns) if model.columns > 1 else dims
        data = Layout("the data", shape, model.dtype, dims, model.columns, exact=True)
    kinds = [
        np.dtype(Op.dtype).kind if Op is not None else "f",
        np.asarray(ranks.local(b)).dtype.kind,
    ]
    if data.team.any("c" in kinds):
        data = replace(data, dtype=np.result_type(model.dtype, np.complex64))
    shape = shape_of(b)
    return data.refined(shape[:-1] if data.columns > 1 and len(squeezed(shape)) > 2 else shape)


def _distributed_range(Op: Any, model: Layout) -> Layout:
    if len(model.shape) != 1:
        raise ValueError(f"{model.name} has shape {model.shape}; flatten it with .ravel()")
    image = Op.matvec(model.wrap(np.zeros(model.size, model.dtype)))
    back = Op.rmatvec(image)
    with model.team.together():
        if back.local_shape != model.template.local_shape:
            raise ValueError(
                f"{model.name} has local shape {model.template.local_shape} but Op works on "
                f"{back.local_shape}; give it the operator's partition and local_shapes"
            )
    return replace(Layout.of(image, "the data"), dtype=model.dtype, exact=True).refined(Op.dimsd)


class BoundOperator:
    """An operator between two layouts. Its results may share memory with its input."""

    def __init__(self, Op: Any, model: Layout, data: Layout) -> None:
        self.Op, self.model, self.data = Op, model, data

    def forward(self, x: Array) -> Array:
        """``Op @ x``."""
        if self.Op is None:
            return self.data.cast(x)
        return self.data.cast(self._apply(self.Op.matvec, x, self.model))

    def adjoint(self, y: Array) -> Array:
        """``Op.H @ y``; for a real model, its real part."""
        if self.Op is None:
            return self.model.cast(y)
        return self.model.cast(self._apply(self.Op.rmatvec, y, self.data))

    @staticmethod
    def _apply(product: Any, x: Array, layout: Layout) -> Input:
        if layout.distributed:
            return product(layout.wrap(x))
        if layout.columns == 1:
            return product(x)
        # Column by column, because matmat bypasses the shape handling of some operators.
        columns = np.ascontiguousarray(x.reshape(-1, layout.columns).T)
        return np.stack([product(column) for column in columns], axis=-1)
