"""Callbacks to go with those of PyLops and PyProximal."""

from typing import Any

from pylops.optimization.callback import Callbacks
from tqdm.auto import tqdm

from pyproximal_lpvar._arrays import checks
from pyproximal_lpvar._arrays.ranks import Communicator
from pyproximal_lpvar._numerics.typing import Input

__all__ = ["DiscrepancyCallback", "ProgressCallback"]


class ProgressCallback(Callbacks):
    """A progress bar that shows the cost. Under MPI, rank 0 draws it.

    Parameters
    ----------
    **options
        Passed to ``tqdm``.
    """

    #: It tells the solver to draw no bar of its own.
    _draws_bar = True

    def __init__(self, **options: Any) -> None:
        self._options = options
        self._bar: Any = None

    def on_step_end(self, solver: Any, x: Input) -> None:
        if self._bar is None:
            options = {"total": solver.niter, "initial": solver.iiter - 1, **self._options}
            self._bar = tqdm(**{**options, "disable": True} if Communicator.of(x).rank else options)
        self._bar.set_postfix_str(f"cost={solver.cost[-1]:.6g}", refresh=False)
        self._bar.update()

    def on_setup_end(self, solver: Any, x: Input) -> None:
        self._close()  # an error in an earlier solve may have left the bar open

    def on_run_end(self, solver: Any, x: Input) -> None:
        self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


class DiscrepancyCallback(Callbacks):
    r"""Stop once the model explains the data as well as the noise allows.

    That is the discrepancy principle: :math:`\|\mathbf{Op}\,x - b\|_2 \le c\,\delta`, over the
    samples that are not masked. ``proxf`` must be a ``Modular``, ``Poisson`` or ``L2``.

    Parameters
    ----------
    noise_norm : float
        The Euclidean norm :math:`\delta` of the noise: its standard deviation times the square
        root of the number of samples.
    factor : float, optional
        The safety factor :math:`c`.
    """

    def __init__(self, noise_norm: float, factor: float = 1.01) -> None:
        self.noise_norm = checks.number(noise_norm, "noise_norm", checks.non_negative)
        self.factor = checks.number(factor, "factor")
        self.stop = False

    def on_setup_end(self, solver: Any, x: Input) -> None:
        self.on_step_end(solver, x)

    def on_step_end(self, solver: Any, x: Input) -> None:
        self.stop = solver.residual_norm <= self.factor * self.noise_norm
