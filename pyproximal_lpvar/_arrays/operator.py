"""Apply any linear operator to flat local arrays."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.containers import is_pandas, refuse_foreign
from pyproximal_lpvar._arrays.layout import Layout, agree, shape_of, squeezed
from pyproximal_lpvar._numerics.kernels import inner, squared_distance
from pyproximal_lpvar._numerics.typing import Array, Input, Shape


def as_operator(Op: Any) -> Any:
    """``Op`` as a PyLops or pylops-mpi operator; ``None`` stands for the identity."""
    if Op is None or isinstance(Op, pylops.LinearOperator) or ranks.is_operator(Op):
        return Op
    refuse_foreign(Op, "Op")
    if scipy.sparse.issparse(Op):
        matrix = Op.tocsr().astype(checks.float_type(Op.dtype), copy=False)
        checks.clean(matrix.data, "Op")
    elif hasattr(Op, "matvec") and hasattr(Op, "rmatvec"):
        return pylops.aslinearoperator(Op)
    elif (isinstance(Op, np.ndarray | list) or is_pandas(Op)) and np.ndim(Op) == 2:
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
    elif ranks.is_operator(Op) != model.distributed:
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
    returns_complex = Op is not None and _returns_complex(Op, model)
    if data.comm.any(returns_complex or np.iscomplexobj(ranks.local(b))):
        data = replace(data, dtype=np.result_type(model.dtype, np.complex64))
    shape = shape_of(b)
    return data.refined(shape[:-1] if data.columns > 1 and len(squeezed(shape)) > 2 else shape)


def _returns_complex(Op: Any, model: Layout) -> bool:
    """``Op.dtype`` is float64 unless someone has set it, so ask the operator itself too."""
    if "c" in (np.dtype(Op.dtype).kind, model.dtype.kind):
        return True
    ones = np.ones(model.size // model.columns, model.dtype)
    return np.iscomplexobj(ranks.local(Op.matvec(model.wrap(ones) if model.distributed else ones)))


def _distributed_range(Op: Any, model: Layout) -> Layout:
    if len(model.shape) != 1:
        raise ValueError(f"{model.name} has shape {model.shape}; flatten it with .ravel()")
    image = Op.matvec(model.wrap(np.zeros(model.size, model.dtype)))
    back = Op.rmatvec(image)
    with model.comm.together():
        ranks.refuse_unsupported(image, "the result of Op")
        if back.local_shape != model.template.local_shape:
            raise ValueError(
                f"{model.name} has local shape {model.template.local_shape} but Op works on "
                f"{back.local_shape}; give it the operator's partition and local_shapes"
            )
    return replace(Layout.of(image, "the data"), dtype=model.dtype, exact=True).refined(Op.dimsd)


class BoundOperator:
    """An operator between two layouts.

    An operator may return its input, or one buffer from every call, so results are copied.
    """

    def __init__(self, Op: Any, model: Layout, data: Layout) -> None:
        self.Op, self.model, self.data = Op, model, data
        #: What gives the products. A solve puts a quicker twin here, and still reads ``Op``.
        self.applied = Op

    def forward(self, x: Array, keep: bool = True) -> Array:
        """``Op @ x``. Unless you ``keep`` it, it is valid only until the next application."""
        image = x if self.Op is None else self._apply(self.applied.matvec, x, self.model)
        return self.data.own(image) if keep else self.data.cast(image)

    def adjoint(self, y: Array) -> Array:
        """``Op.H @ y``; for a real model, its real part."""
        back = y if self.Op is None else self._apply(self.applied.rmatvec, y, self.data)
        return self.model.own(back)

    def probe(self) -> tuple[Array, Array]:
        """A random model, always the same, and its image."""
        x = self.model.noise(np.random.default_rng(0))
        return x, self.forward(x)

    def mismatch(self, x: Array, image: Array) -> float:
        """The relative error in a dot test with a model and its image."""
        there, back = self.model.comm.total(
            self.data.share * squared_distance(image, 0.0),
            self.model.share * inner(x, self.adjoint(image)),
        )
        return abs(there - back) / there if there > 0 else 0.0

    @staticmethod
    def _apply(product: Any, x: Array, layout: Layout) -> Input:
        if layout.distributed:
            return product(layout.wrap(x))
        if layout.columns == 1:
            return product(x)
        # Column by column, because matmat bypasses the shape handling of some operators.
        columns = np.ascontiguousarray(x.reshape(-1, layout.columns).T)
        return np.stack([product(column) for column in columns], axis=-1)


class Rows(BoundOperator):
    """Consecutive rows of a serial operator. Whoever needs all parts can apply the whole once."""

    def __init__(self, whole: BoundOperator, rows: slice) -> None:
        kept, data = np.arange(whole.data.size)[rows], whole.data
        Op = pylops.Restriction(data.size, kept, dtype=data.dtype)
        if whole.Op is not None:
            Op = Op @ whole.Op
        super().__init__(Op, whole.model, replace(data, shape=kept.shape, dims=kept.shape))
        self.whole, self.rows = whole, rows
