"""Models that mislead a stopping rule: on offsets, in odd units, ill-conditioned or infeasible."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pylops
from common import FORMS, conditioned
from models import (
    EQUAL,
    MODELS,
    POSITIVE,
    Catalogue,
    Model,
    Rng,
    Term,
    difference,
    generalised_variation,
    same,
    steps,
)

#: The kinds of term that take a centre.
_CENTRED = "L2", "L1", "norm", "Huber", "box", "ball"


def _those(suits: Callable[[Model], bool], change: Callable[..., Model]) -> Catalogue:
    """The models that suit a change, with it."""
    chosen = (pair for pair in MODELS.items() if suits(pair[1](np.random.default_rng(0))))
    return {name: partial(change, build) for name, build in chosen}


def _can_move(m: Model) -> bool:
    """A linear term would add the offset to the cost, and any result would be within 1%."""
    return m.price is None and all(
        term.kind in _CENTRED or not np.any(term.moved(m.n, 1.0).centre) for term in m.terms
    )


def _on_an_offset(build: Callable[[Rng], Model], rng: Rng) -> Model:
    offset = 10 ** rng.uniform(2, 8)
    # The second half of the unknowns of generalised variation are slopes, which have none.
    where = np.arange(60) < 30 if build is generalised_variation else 1
    return replace(build(rng), offset=offset * where, fits_single=offset < 1e3)


def _in_one_operator(build: Callable[[Rng], Model], rng: Rng) -> Model:
    form = (None, *FORMS.values())[rng.integers(len(FORMS) + 1)]
    return replace(build(rng), stack=lambda A: A if form is None else form(A.todense()))


OFFSETS = _those(_can_move, _on_an_offset)
UNITS = _those(
    lambda m: sum(term.Op is not None for term in m.terms) > 1 + m.data_in_f, _in_one_operator
)


def _equality(objective: Callable[[Rng], list[Term]], rng: Rng) -> Model:
    """20 equations in 40 unknowns. Their data are those of a sparse model, or any."""
    condition = 10 ** rng.uniform(1, 6)
    A = conditioned(rng, (20, 40), condition)
    b = A @ (rng.standard_normal(40) * (np.arange(40) % 5 == 0))
    U, values, rows = np.linalg.svd(A, full_matrices=False)
    if rng.random() < 0.3:
        b = rng.standard_normal(20) / condition
    form = list(FORMS.values())[rng.integers(len(FORMS))]
    easy = Term("box", pylops.MatrixMult(rows), centre=U.T @ b / values, size=EQUAL)
    terms = [*objective(rng), Term("box", form(A), centre=b, size=EQUAL)]
    return Model(40, terms, easy=[easy], fits_single=condition < 1e3)


EQUALITIES: Catalogue = {
    "least norm": partial(_equality, lambda rng: [Term("L2")]),
    "projection": partial(_equality, lambda rng: [Term("L2", centre=rng.standard_normal(40))]),
    "basis pursuit": partial(_equality, lambda rng: [Term("L1")]),
    "least variation": partial(_equality, lambda rng: [Term("L1", difference(40))]),
}


def two_boxes(rng: Rng) -> Model:
    fit = Term("L2", same(24), centre=steps(rng, 24))
    return Model(24, [Term("box", size=(0, 1)), fit, Term("box", same(24), size=(1.2, 2))])


def too_many_equations(rng: Rng) -> Model:
    A = pylops.MatrixMult(rng.standard_normal((30, 10)))
    return Model(10, [Term("L1"), Term("box", A, centre=rng.standard_normal(30), size=EQUAL)])


def a_ball_too_small_for_the_noise(rng: Rng) -> Model:
    A, b = pylops.MatrixMult(rng.standard_normal((40, 10))), rng.standard_normal(40)
    return Model(10, [Term("L1"), Term("ball", A, centre=b, size=2.0)])


def a_negative_demand(rng: Rng) -> Model:
    A, b = pylops.MatrixMult(rng.random((8, 20))), rng.uniform(1, 2, 8) * np.r_[-1, np.ones(7)]
    terms = [Term("box", size=POSITIVE), Term("box", A, centre=b, size=EQUAL)]
    return Model(20, terms, rng.uniform(0.2, 1, 20))


def rising_from_above_to_below(rng: Rng) -> Model:
    ends = Term("box", pylops.Restriction(12, [0, 11]), centre=np.array([1, -1]), size=EQUAL)
    rising = Term("box", difference(12), size=POSITIVE)
    return Model(12, [Term("L2", centre=steps(rng, 12)), rising, ends])


def a_simplex_beside_a_ball(rng: Rng) -> Model:
    ball = Term("ball", same(12), centre=rng.uniform(1, 2, 12), size=1.0)
    return Model(12, [Term("simplex", size=1.0), ball], rng.standard_normal(12))


INFEASIBLE: Catalogue = {
    build.__name__.replace("_", " "): build
    for build in (
        two_boxes,
        too_many_equations,
        a_ball_too_small_for_the_noise,
        a_negative_demand,
        rising_from_above_to_below,
        a_simplex_beside_a_ball,
    )
}
