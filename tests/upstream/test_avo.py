"""The quicker form of pre-stack modelling is PyLops's own map."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pylops.avo.avo import AVOLinearModelling
from pylops.avo.prestack import PrestackLinearModelling

from pyproximal_lpvar._upstream.avo import quicker

RNG, ANGLES = np.random.default_rng(0), np.linspace(0, 40, 7)


@pytest.mark.parametrize("vsvp", [0.5, np.linspace(0.4, 0.6, 20)])
@pytest.mark.parametrize("traces", [None, 1, (4,), (3, 2)])
@pytest.mark.parametrize("taps", [5, 6, 20])
def test_it_equals_pylops(vsvp, traces, taps):
    Op = -2 * PrestackLinearModelling(RNG.standard_normal(taps), ANGLES, vsvp, 20, traces)
    fast, (y, x) = quicker(Op), map(RNG.standard_normal, Op.shape)
    assert fast is not Op
    assert_allclose(fast.matvec(x), Op.matvec(x), atol=1e-12)
    assert_allclose(fast.rmatvec(y), Op.rmatvec(y), atol=1e-12)


def test_a_subclass_keeps_its_own_products():
    class Own(AVOLinearModelling):
        pass

    Op = Own(ANGLES, 0.5, 20)
    assert quicker(Op) is Op
