"""What the data terms share."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pyproximal import ProxOperator

from pyproximal_lpvar._arrays import checks, ranks
from pyproximal_lpvar._arrays.containers import CheckedAttributes, Snapshot, mask_of
from pyproximal_lpvar._arrays.layout import Layout
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar._numerics.typing import Array, Input
from pyproximal_lpvar.proximal._bound import BoundTerm, step_for


class Term(CheckedAttributes, ProxOperator):
    """A sum over the samples of ``Op @ x``, which is computed in its bound form."""

    b: Input
    _form: ClassVar[type[BoundTerm]]
    _masks: dict[str, Array | None]

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in self._checks:
            self._masks = {**vars(self).get("_masks", {}), name: mask_of(ranks.local(value))}
            self.__dict__.pop("_cache", None)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_cache": None}

    @contextlib.contextmanager
    def _bound(self, x: Input) -> Iterator[tuple[BoundTerm, Array]]:
        """The bound form that suits ``x``, and ``x`` as it takes it.

        The form holds the warm start of `prox`, so a call takes it away from other threads.
        """
        self._refresh()
        with Communicator.of(x).together():
            x = checks.clean(x, "x")
        layout = Layout.of(x, "x")
        # Like pyproximal.L2, return complex results for a real x if the data are complex.
        parts = [ranks.local(self.b)] if self.b is not None else []
        parts += [np.dtype(self.Op.dtype)] if self.Op is not None else []
        if np.result_type(float, *parts).kind == "c" and getattr(self.Op, "clinear", True):
            layout = replace(layout, dtype=np.result_type(layout.dtype, np.complex64))
        key = layout.shape, layout.dtype, layout.distributed and layout.size
        cache = self.__dict__.pop("_cache", None)
        stale = cache is None or cache[0] != key or any(s.is_outdated() for s in cache[1])
        if layout.comm.any(stale):
            maps = (ranks.local(getattr(self, name)) for name in self._checks)
            snapshots = [Snapshot(values) for values in maps if isinstance(values, np.ndarray)]
            cache = key, snapshots, self._form(self, layout)
        yield cache[2], layout.cast(x)
        self._cache = cache

    def prox(self, x: Input, tau: Input) -> Input:
        r"""The minimiser of :math:`\tau f(u) + \|u - x\|^2 / 2`; ``tau`` may be an array."""
        with self._bound(x) as (term, flat):
            return term.model.wrap(term.prox(flat, step_for(term, tau)))

    def proxdual(self, x: Input, tau: Input) -> Input:
        """The proximal operator of the convex conjugate; ``tau`` may be an array."""
        with self._bound(x) as (term, flat):
            return term.model.wrap(term.proxdual(flat, step_for(term, tau)))
