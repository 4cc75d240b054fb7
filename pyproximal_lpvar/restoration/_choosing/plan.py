"""What the caller asks for, and what is chosen: plain values, in the caller's units."""

from dataclasses import replace
from typing import NamedTuple

from pyproximal_lpvar.restoration._measuring.psf_error import PsfError
from pyproximal_lpvar.restoration._measuring.term import Term


class Request(NamedTuple):
    """The arguments of `restore`, besides its arrays."""

    prior: str
    boundary: str
    debias: bool
    finds_floor: bool
    weight: float | None
    niter: int


class Plan(NamedTuple):
    """All that a solve needs besides its data term. It is small, and serves any tile."""

    prior: str
    boundary: str | None
    #: ``None`` under the sparse prior, if each entry gets its own.
    weight: float | None
    #: For each channel, a bound that the floor of the data sets, or else minus infinity.
    floors: tuple[float, ...]
    #: For a picture: each candidate's share in it, and its strength. Plain TV has no shares.
    shares: dict[str, float]
    strengths: dict[str, float]
    #: Whether points stand on the picture.
    has_points: bool = False
    #: What a first fit has shown: a factor on the variance, and the fields of a `PsfError`.
    excess: float = 1.0
    psf_error: tuple[float, ...] = ()

    def applied_to(self, term: Term) -> Term:
        """The term with this boundary, these floors and this level."""
        floors = tuple(bound / term.scene.unit for bound in self.floors)
        return replace(term.with_boundary(self.boundary).scaled(self.excess), floors=floors)

    def error_in(self, term: Term) -> PsfError:
        """The error of the PSF, in the units of a term."""
        fraction, level = self.psf_error or PsfError()
        return PsfError(fraction, level / term.scene.unit)
