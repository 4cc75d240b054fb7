"""The models that people write for a primal-dual solver, each stated once for us and for CVXPY.

A model is a sum of terms. The first may be one of ``x`` itself, and becomes ``proxf``. The others
are stacked into ``proxg`` and ``A``. A seed draws the data, the units of ``x``, of each block and
of the cost, the precision, the start and the stopping rule.
"""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
from minimisers import RULES
from pylops.signalprocessing import Convolve1D

import pyproximal_lpvar as lp

Rng = np.random.Generator


@dataclass
class Term:
    """``weight * kind(Op @ x - centre)``, or a constraint. ``size`` is a radius or a knee."""

    kind: str
    Op: Any = None
    weight: float = 1.0
    centre: Any = 0.0
    size: Any = 0.0
    shape: tuple[int, ...] = ()

    def moved(self, n: int, offset: Any) -> "Term":
        """The same term of ``x - offset``."""
        if not np.any(offset):
            return self
        level = offset * np.ones(n)
        return replace(
            self, centre=self.centre + (level if self.Op is None else self.Op.matvec(level))
        )

    def stock(self, n: int, unit: float, cost: float, dtype: str) -> pp.ProxOperator:
        """The functional of ``unit`` times its argument, whose value is in units of ``cost``."""
        slope, size = cost * self.weight / unit, unit * np.asarray(self.size, float)
        centre = unit * self.centre * np.ones(n)
        centre = centre.astype(np.result_type(dtype, "c8") if np.iscomplexobj(centre) else dtype)
        return {
            "L2": lambda: pp.L2(b=centre, sigma=slope / unit),
            "L1": lambda: pp.L1(slope, centre if centre.any() else None),
            "L21": lambda: pp.L21(self.shape[0], slope),
            "norm": lambda: pp.Euclidean(slope).precomposition(1.0, -centre),
            "Huber": lambda: slope * pp.Huber(float(size)).precomposition(1.0, -centre),
            "nuclear": lambda: pp.Nuclear(self.shape, slope),
            "box": lambda: pp.Box(*(centre + side for side in size)),
            "ball": lambda: pp.EuclideanBall(centre, float(size)),
            "L1 ball": lambda: pp.L1Ball(n, float(size)),
            "nuclear ball": lambda: pp.NuclearBall(self.shape, float(size)),
            "simplex": lambda: pp.Simplex(n, float(size), self.shape or None, axis=0),
            "half-space": lambda: pp.HalfSpace(np.ones(n), float(size)),
            "affine": lambda: pp.AffineSet(
                pylops.MatrixMult(np.ones((1, n))), np.atleast_1d(size), 10
            ),
        }[self.kind]()

    def exact(self, x: Any) -> tuple[Any, list[tuple[Any, Any]]]:
        """Its value in CVXPY, and its constraints: each an excess, and the size to judge it by."""
        image = x if self.Op is None else self.Op.todense() @ x
        r, size = image - self.centre, self.size
        table = cp.reshape(r, self.shape or (r.size, 1), order="C")
        peak = cp.max(cp.abs(image))
        if self.kind == "box":
            width = size[1] - size[0]
            by = width if 0 < width < np.inf else cp.maximum(peak, 0.1 * cp.max(cp.abs(x)))
            if not width:
                return 0, [(cp.abs(r), by)]
            sides = (size[0] - r, size[0]), (r - size[1], size[1])
            return 0, [(excess, by) for excess, side in sides if np.isfinite(side)]
        value, constraints = {
            "L2": lambda: (cp.sum_squares(r) / 2, []),
            "L1": lambda: (cp.norm1(r), []),
            "L21": lambda: (cp.sum(cp.norm(cp.abs(table), axis=0)), []),
            "norm": lambda: (cp.norm(r), []),
            "Huber": lambda: (cp.sum(cp.huber(r, size)) / (2 * size), []),
            "nuclear": lambda: (cp.normNuc(table), []),
            "ball": lambda: (0, [cp.norm(r) - size]),
            "L1 ball": lambda: (0, [cp.norm1(r) - size]),
            "nuclear ball": lambda: (0, [cp.normNuc(table) - size]),
            "simplex": lambda: (0, [-r, cp.abs(cp.sum(table, axis=0) - size)]),
            "half-space": lambda: (0, [cp.sum(r) - size]),
            "affine": lambda: (0, [cp.abs(cp.sum(r) - size)]),
        }[self.kind]()
        return self.weight * value, [(excess, cp.abs(size)) for excess in constraints]


@dataclass
class Model:
    """Terms of ``n`` unknowns, plus ``<price, x>``."""

    n: int
    terms: list[Term]
    price: Any = None
    is_complex: bool = False
    _: KW_ONLY
    #: Whether the first term, which has an operator, goes into ``proxf`` with it.
    data_in_f: bool = False
    #: The solver gets the problem in ``x + offset``, which is a number or one for each unknown.
    offset: Any = 0.0
    #: Turns the stacked operator into another form. Each block then has units of its own.
    stack: Callable[[Any], Any] | None = None
    #: The same constraints in a form that CVXPY solves reliably.
    easy: list[Term] | None = None
    #: Whether float32 has the digits to state the problem.
    fits_single: bool = True


Catalogue = dict[str, Callable[[Rng], Model]]
MODELS: Catalogue = {}
POSITIVE, EQUAL = (0, np.inf), (0, 0)


def model(build: Callable[[Rng], Model]) -> Callable[[Rng], Model]:
    MODELS[build.__name__.replace("_", " ")] = build
    return build


def steps(rng: Rng, n: int, noise: float = 0.1) -> np.ndarray:
    return np.repeat(rng.uniform(-0.5, 1, 6), n // 6) + noise * rng.standard_normal(n)


def blocks(rng: Rng, noise: float = 0.1) -> np.ndarray:
    return np.kron(rng.random((2, 2)), np.ones((4, 4))).ravel() + noise * rng.standard_normal(64)


def sensing(rng: Rng, noise: float = 0.02) -> tuple[Any, np.ndarray, np.ndarray]:
    A, x = rng.standard_normal((20, 40)) / 20**0.5, np.zeros(40)
    x[rng.choice(40, 4, replace=False)] = rng.uniform(0.5, 2, 4) * rng.choice([-1, 1, 1], 4)
    return pylops.MatrixMult(A), x, A @ x + noise * rng.standard_normal(20)


def regression(rng: Rng) -> tuple[Any, np.ndarray]:
    A = rng.standard_normal((40, 12))
    return pylops.MatrixMult(A), A @ rng.uniform(-0.3, 1, 12) + 0.3 * rng.standard_t(3, 40)


def low_rank(rng: Rng) -> tuple[Any, np.ndarray]:
    whole = (rng.standard_normal((7, 2)) @ rng.standard_normal((2, 6))).ravel()
    return pylops.Restriction(42, np.sort(rng.choice(42, 30, replace=False))), whole


def blur(n: int) -> Any:
    return Convolve1D(n, np.array([0.1, 0.2, 0.4, 0.2, 0.1]), offset=2)


def difference(n: int) -> Any:
    return pylops.FirstDerivative(n, kind="forward")


def same(n: int) -> Any:
    return pylops.Identity(n)


GRADIENT = pylops.Gradient((8, 8), kind="forward")
TV = Term("L21", GRADIENT, 0.1, shape=(2, 64))


@model
def total_variation(rng: Rng) -> Model:  # Rudin, Osher and Fatemi
    return Model(64, [Term("L2", centre=blocks(rng)), TV])


@model
def total_variation_on_an_offset(rng: Rng) -> Model:
    data = (steps(rng, 48) + 10 ** rng.uniform(1, 3)).astype("f4").astype(float)
    return Model(48, [Term("L2", centre=data), Term("L1", difference(48), 0.2)])


@model
def deblurring_on_an_offset(rng: Rng) -> Model:
    data = blur(48) @ (steps(rng, 48, 0) + 10 ** rng.uniform(1, 3)) + rng.normal(0, 0.02, 48)
    terms = [Term("L2", blur(48), centre=data), Term("L1", difference(48), 0.02)]
    return Model(48, terms, data_in_f=True)


@model
def total_variation_with_bounds(rng: Rng) -> Model:
    return Model(64, [Term("L2", centre=blocks(rng)), TV, Term("box", same(64), size=(0.3, 0.6))])


@model
def bounded_deblurring(rng: Rng) -> Model:
    fit = Term("L2", blur(48), centre=blur(48) @ steps(rng, 48))
    return Model(48, [Term("box", size=(0, 0.6)), fit, Term("L1", difference(48), 0.05)])


@model
def total_variation_with_an_l1_fit(rng: Rng) -> Model:
    return Model(64, [Term("L1", weight=0.15, centre=blocks(rng)), TV])


@model
def least_variation_near_the_data(rng: Rng) -> Model:
    return Model(64, [Term("ball", centre=blocks(rng), size=0.7), TV])


@model
def least_variation_near_blurred_data(rng: Rng) -> Model:
    data = blur(48) @ steps(rng, 48, 0) + rng.normal(0, 0.02, 48)
    return Model(48, [Term("ball", blur(48), centre=data, size=0.15), Term("L1", difference(48))])


@model
def inpainting(rng: Rng) -> Model:
    seen = pylops.Restriction(64, np.sort(rng.choice(64, 30, replace=False)))
    return Model(64, [Term("box", seen, centre=seen @ blocks(rng), size=EQUAL), TV])


@model
def a_budget_of_variation(rng: Rng) -> Model:
    return Model(48, [Term("L2", centre=steps(rng, 48)), Term("L1 ball", difference(48), size=1.0)])


@model
def huber_variation(rng: Rng) -> Model:
    return Model(64, [Term("L2", centre=blocks(rng)), Term("Huber", GRADIENT, 0.1, size=0.05)])


@model
def generalised_variation(rng: Rng) -> Model:  # Bredies, Kunisch and Pock
    data, D, zero = np.cumsum(steps(rng, 30, 0)) / 5, difference(30), pylops.Zero(30)
    fit = Term("L2", pylops.HStack([same(30), zero]), centre=data + rng.normal(0, 0.05, 30))
    slopes, bends = pylops.HStack([D, -same(30)]), pylops.HStack([zero, D])
    return Model(60, [fit, Term("L1", slopes, 0.1), Term("L1", bends, 0.2)])


@model
def trend_filtering(rng: Rng) -> Model:  # Kim, Koh, Boyd and Gorinevsky
    data = np.cumsum(steps(rng, 48, 0)) / 5 + rng.normal(0, 0.1, 48)
    return Model(48, [Term("L2", centre=data), Term("L1", pylops.SecondDerivative(48), 0.5)])


@model
def fused_lasso(rng: Rng) -> Model:
    terms = [Term("L1", weight=0.05), Term("L2", same(48), centre=steps(rng, 48))]
    return Model(48, [*terms, Term("L1", difference(48), 0.2)])


@model
def isotonic_fit(rng: Rng) -> Model:
    data = np.linspace(0, 1, 48) + rng.normal(0, 0.15, 48)
    return Model(48, [Term("L2", centre=data), Term("box", difference(48), size=POSITIVE)])


@model
def convex_fit(rng: Rng) -> Model:
    data, bends = np.linspace(-1, 1, 24) ** 2 + rng.normal(0, 0.1, 24), pylops.SecondDerivative(24)
    return Model(24, [Term("L2", centre=data), Term("box", bends, size=POSITIVE)])


@model
def lipschitz_fit(rng: Rng) -> Model:
    slopes = Term("box", difference(48), size=(-0.05, 0.05))
    return Model(48, [Term("L1", centre=steps(rng, 48)), slopes])


@model
def basis_pursuit(rng: Rng) -> Model:  # Chen, Donoho and Saunders
    A, _, b = sensing(rng, 0)
    return Model(40, [Term("L1"), Term("box", A, centre=b, size=EQUAL)])


@model
def noisy_basis_pursuit(rng: Rng) -> Model:
    A, _, b = sensing(rng)
    return Model(40, [Term("L1"), Term("ball", A, centre=b, size=0.1)])


@model
def dequantising(rng: Rng) -> Model:
    A, _, b = sensing(rng, 0)
    return Model(40, [Term("L1"), Term("box", A, centre=b.round(1), size=(-0.05, 0.05))])


@model
def dantzig_selector(rng: Rng) -> Model:  # Candès and Tao
    A, _, b = sensing(rng)
    return Model(40, [Term("L1"), Term("box", A.H @ A, centre=A.H @ b, size=(-0.05, 0.05))])


@model
def lasso_in_a_ball(rng: Rng) -> Model:  # Tibshirani
    A, x, b = sensing(rng)
    return Model(40, [Term("L1 ball", size=0.8 * np.abs(x).sum()), Term("L2", A, centre=b)])


@model
def square_root_lasso(rng: Rng) -> Model:
    A, _, b = sensing(rng)
    return Model(40, [Term("L1", weight=0.3), Term("norm", A, centre=b)])


@model
def huber_lasso(rng: Rng) -> Model:
    A, _, b = sensing(rng)
    return Model(40, [Term("L1", weight=0.5), Term("Huber", A, centre=b, size=0.02)])


@model
def group_basis_pursuit(rng: Rng) -> Model:
    A, _, b = sensing(rng)
    return Model(40, [Term("L21", shape=(4, 10)), Term("box", A, centre=b, size=EQUAL)])


@model
def least_absolute_deviations(rng: Rng) -> Model:
    A, b = regression(rng)
    return Model(12, [Term("L1", A, centre=b)])


@model
def non_negative_least_squares(rng: Rng) -> Model:
    A, b = regression(rng)
    return Model(
        12, [Term("L2", A, centre=b), Term("box", same(12), size=POSITIVE)], data_in_f=True
    )


@model
def unmixing(rng: Rng) -> Model:
    A, b = regression(rng)
    return Model(12, [Term("L2", A, centre=b), Term("simplex", same(12), size=3.0)])


@model
def a_fit_with_a_known_sum(rng: Rng) -> Model:
    A, b = regression(rng)
    return Model(12, [Term("L1", A, centre=b), Term("affine", same(12), size=2.0)])


@model
def portfolio(rng: Rng) -> Model:  # Markowitz
    risk = Term("ball", pylops.MatrixMult(rng.standard_normal((12, 12)) / 12**0.5), size=0.45)
    return Model(12, [Term("simplex", size=1.0), risk], -rng.uniform(0.5, 1.5, 12))


@model
def knapsack(rng: Rng) -> Model:
    load = Term("half-space", pylops.Diagonal(rng.uniform(0.5, 2, 20)), size=8.0)
    return Model(20, [Term("box", size=(0, 1)), load], -rng.uniform(0.5, 2, 20))


@model
def linear_programme(rng: Rng) -> Model:
    A = pylops.MatrixMult(rng.standard_normal((8, 20)))
    equal = Term("box", A, centre=A @ rng.random(20), size=EQUAL)
    return Model(20, [Term("box", size=POSITIVE), equal], rng.uniform(0.2, 1, 20))


@model
def packing_programme(rng: Rng) -> Model:
    limits = Term("box", pylops.MatrixMult(rng.random((10, 15))), centre=1.0, size=(-np.inf, 0))
    return Model(15, [Term("box", size=POSITIVE), limits], -rng.uniform(0.5, 1, 15))


@model
def optimal_transport(rng: Rng) -> Model:
    sums = (pylops.Sum((6, 6), axis) for axis in (0, 1))
    margins = [Term("box", S, centre=rng.dirichlet(np.full(6, 5)), size=EQUAL) for S in sums]
    return Model(36, [Term("box", size=POSITIVE), *margins], rng.uniform(0.1, 1, 36))


@model
def support_vector_machine(rng: Rng) -> Model:
    points = rng.standard_normal((30, 6)) + np.array([3, 0, 0, 0, 0, 0])
    points[:, 0] = np.maximum(points[:, 0], 0.5)
    return Model(6, [Term("L2"), Term("box", pylops.MatrixMult(points), centre=1.0, size=POSITIVE)])


@model
def segmentation(rng: Rng) -> Model:  # the convex Potts model
    price = 5 * (blocks(rng) - np.linspace(0, 1, 3)[:, None]) ** 2
    edges = Term("L1", pylops.BlockDiag([GRADIENT] * 3), 0.2)
    return Model(192, [Term("simplex", size=1.0, shape=(3, 64)), edges], price.ravel())


@model
def matrix_completion(rng: Rng) -> Model:  # Candès and Recht
    seen, whole = low_rank(rng)
    known = Term("box", seen, centre=seen @ whole, size=EQUAL)
    return Model(42, [Term("nuclear", shape=(7, 6)), known])


@model
def completion_in_a_ball(rng: Rng) -> Model:
    seen, whole = low_rank(rng)
    ball = Term("nuclear ball", same(42), size=0.8 * np.linalg.norm(whole), shape=(7, 6))
    return Model(42, [Term("L2", seen, centre=seen @ whole), ball])


@model
def robust_principal_components(rng: Rng) -> Model:  # Candès, Li, Ma and Wright
    data = low_rank(rng)[1] + 5 * (rng.random(42) < 0.1)
    return Model(42, [Term("nuclear", shape=(7, 6)), Term("L1", same(42), 0.4, centre=data)])


def k_space(rng: Rng) -> tuple[Any, np.ndarray]:
    kept = np.union1d([0], rng.choice(30, 14, replace=False))
    Op = pylops.Restriction(30, kept, dtype=complex) @ pylops.signalprocessing.FFT(30)
    return Op, Op @ (steps(rng, 30, 0.02) * np.exp(0.5j))


@model
def magnetic_resonance(rng: Rng) -> Model:  # Lustig, Donoho and Pauly
    Op, data = k_space(rng)
    edges = Term("L1", pylops.FirstDerivative(30, kind="forward", dtype=complex), 0.05)
    return Model(30, [Term("L2", Op, centre=data), edges], is_complex=True, data_in_f=True)


@model
def magnetic_resonance_in_a_ball(rng: Rng) -> Model:
    Op, data = k_space(rng)
    edges = Term("L1", pylops.FirstDerivative(30, kind="forward", dtype=complex))
    return Model(30, [Term("ball", Op, centre=data, size=0.1), edges], is_complex=True)


@dataclass
class Outcome:
    """How one solve ended. Both errors are shares."""

    name: str
    #: The distance of the cost from the optimum, and the worst violation of a constraint.
    error: float
    violation: float
    warned: bool
    reason: str
    niter: int


def _arguments(m: Model, rng: Rng, dtype: str) -> tuple[list[Any], Any, float]:
    """``proxf``, ``proxg`` and ``A``, the linear term, and the unit of ``x``."""

    def unit(chance: float = 0.3) -> float:
        return 10 ** rng.uniform(-6, 6) if rng.random() < chance else 1.0

    of_x, cost, terms, f = unit(), unit(), [term.moved(m.n, m.offset) for term in m.terms], None
    if terms[0].Op is None:
        f = terms.pop(0).stock(m.n, of_x, cost, dtype)
    units = [unit(1 if m.stack else 0.3) * (of_x if rng.random() < 0.5 else 1) for _ in terms]
    rows = [t.Op if u == of_x else t.Op * (u / of_x) for t, u in zip(terms, units, strict=True)]
    parts = [t.stock(t.Op.shape[0], u, cost, dtype) for t, u in zip(terms, units, strict=True)]
    if m.data_in_f:
        data = parts.pop(0)
        f = pp.L2(Op=rows.pop(0), b=data.b, sigma=data.sigma)
    g = pp.VStack(parts, nn=[row.shape[0] for row in rows]) if len(rows) > 1 else parts[0]
    A = pylops.VStack(rows) if len(rows) > 1 else rows[0]
    A = A if m.stack is None else m.stack(A)
    return [f, g, A], None if m.price is None else cost / of_x * m.price, of_x


def _errors(m: Model, x: np.ndarray) -> tuple[float, float]:
    """How far the cost of ``x`` is from CVXPY's, and how far ``x`` is from feasible."""
    u = cp.Variable(m.n, complex=m.is_complex)
    values, constraints = zip(*(term.exact(u) for term in m.terms), strict=True)
    cost = sum(values) + (0 if m.price is None else m.price @ u)
    constraints = [pair for own in constraints for pair in own]
    easy = (pair for term in m.easy or () for pair in term.exact(u)[1])
    with warnings.catch_warnings(action="ignore"):
        held = [excess <= 0 for excess, _ in (easy if m.easy else constraints)]
        least = cp.Problem(cp.Minimize(cost), held).solve("CLARABEL")
    u.value = x
    sizes = ((np.max(excess.value), getattr(by, "value", by)) for excess, by in constraints)
    violations = (excess / by if by else np.inf for excess, by in sizes if excess > 0)
    # An optimum of zero, as of an exact fit, is known only to the tolerance of CVXPY.
    error = abs(cost.value - least) / max(abs(least), 1e-8) if np.isfinite(least) else np.inf
    return error, max(violations, default=0)


def outcome(seed: int, catalogue: Catalogue = MODELS) -> Outcome:
    """Solve the model of a seed. Seeds in a row take the models in turn."""
    rng, name = np.random.default_rng(seed), list(catalogue)[seed % len(catalogue)]
    m = catalogue[name](rng)
    dtype = "f4" if rng.random() < 0.25 and m.fits_single else "f8"
    arguments, price, unit = _arguments(m, rng, dtype)
    start = unit * rng.choice([0, 0, 1, 100]) * rng.standard_normal(m.n)
    start = start.astype(np.result_type(dtype, "c8") if m.is_complex else dtype)
    rule = rng.choice(["default", *RULES])
    solver = lp.optimization.cls_primaldual.BregmanPrimalDual()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            limit = {} if rule == "default" else {rule: RULES[rule]}
            x = solver.solve(*arguments, start, z=price, **limit)[0]
        except ValueError as error:
            if not str(error).startswith("gaptol needs"):  # it refuses what has no duality gap
                raise
            rule, x = "default", solver.solve(*arguments, start, z=price)[0]
    errors = _errors(m, x.astype(complex if m.is_complex else float) / unit - m.offset)
    warned = any(warning.category is lp.ConvergenceWarning for warning in caught)
    return Outcome(f"{name}, {dtype}, {rule}", *errors, warned, solver.reason, solver.iiter)
