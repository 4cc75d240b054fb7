"""What a method hands on to a solve that resumes it."""

from collections.abc import Sequence
from typing import NamedTuple

from pyproximal_lpvar._numerics.typing import Array, Map


class Memory(NamedTuple):
    """What a self-tuning method has learnt besides the model. Its arrays never change."""

    method: str = ""
    duals: Sequence[Array] = ()
    steps: Sequence[Map] = ()
