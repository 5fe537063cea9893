"""What the choice of grids adds to a bench: each node's part in its plane, and what was found about the whole."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optisys.fields.boxes import Box
from optisys.fields.grid import Grid
from optisys.planning.validity import Assumptions


@dataclass(frozen=True)
class NodeSampling:
    """How a node runs in a system that stands for the continuous one.

    The nodes of one plane share a grid. Each applies its smooth factor, and the last draws the outlines of all.

    Attributes:
        given: the user's grid, which an array with no pitch takes its pixels from.
        edge_grid: the plane's grid, with the bands to which its hard edges are limited.
        before: the node before it in its plane.
        drawn: for each of its outlines, whether it is drawn. One that no light reaches is not.
        shown: the grid of its field in a result, if it is a detector or a plane.
        is_too_coarse: whether those samples do not determine the light between them.
        most_lost: the fraction of the power that may miss a window which was chosen to hold the beam.
        tracks_power: whether a detector behind it needs all the arriving power.
        is_whole: whether its samples hold all its light, as in a loop.
        has_opening, is_obstruction: whether its plane is opaque outside its edges, or clear.
        blur: for a detector that sees the jump of an earlier plane: the σ, in metres, that smooths its ringing.
        fades: whether it applies its window's taper itself, since the next method will not.
        patch: the finer samples on which a small obstruction is drawn, so that the plane's own need not resolve it.
        reason: what set its grid, in words.
        is_paraxial: whether its light arrives by a paraxial step.
        holds_flux: whether its polarised light is held as flux amplitudes; see `optisys.sampling.flux`.
        measured: the Cartesian grid on which a sensor reads the light of a reduced one, unless it reads that itself.
    """

    given: Grid | None
    edge_grid: Grid
    before: str | None
    is_last: bool
    drawn: tuple[bool, ...]
    shown: Grid | None = None
    is_too_coarse: bool = False
    most_lost: float | None = None
    tracks_power: bool = False
    is_whole: bool = False
    has_opening: bool = False
    is_obstruction: bool = False
    blur: tuple[float, float] | None = None
    fades: bool = False
    patch: Grid | None = None
    reason: str = ""
    is_paraxial: bool = False
    holds_flux: bool = False
    measured: Grid | None = None


@dataclass(frozen=True)
class PinholeSplit:
    """Where a bench is split into two parts, each with a basis of its own.

    Attributes:
        link: the number of the edge that ends there, on the `node`.
        behind: the nodes of the second part.
        window: in which the first part gives the light.
    """

    link: int
    node: str
    behind: frozenset[str]
    window: Box

    @property
    def outlet(self) -> str:
        """The name of the plane that ends the first part."""
        return f"{self.node}.arriving"

    @property
    def inlet(self) -> str:
        """That of the plane which starts the second."""
        return f"{self.node}.resampled"


@dataclass(frozen=True)
class BenchSampling:
    """The grids of a system that stands for the continuous one.

    Attributes:
        errors: of each detector, against a finer plan.
        warnings: by node.
        assumptions: about the light, which each run checks.
        holds_beams: whether the windows that were chosen to hold a beam did so then.
        state: what the next plan needs to tell whether this one still holds.
        routes: in the radial or the separable basis, the route of each edge, or `None` for one within a plane.
        parts: if the bench is `split`, the sampling of each part, which holds its state and its routes.
    """

    tolerance: float
    grids: Mapping[str, Grid]
    node_samplings: Mapping[str, NodeSampling]
    errors: Mapping[str, float] = field(default_factory=dict)
    warnings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    assumptions: Assumptions = field(default_factory=Assumptions)
    holds_beams: bool = True
    state: Any = None
    routes: tuple[Any, ...] = ()
    split: PinholeSplit | None = None
    parts: tuple["BenchSampling", ...] = ()

    @property
    def each_part(self) -> tuple["BenchSampling", ...]:
        """Its parts, or else itself."""
        return self.parts or (self,)

    def keeps_any_of(self, earlier: "BenchSampling") -> bool:
        """Whether the grids of some part were chosen for an earlier state of the bench."""
        return any(own.grids is other.grids for own in self.each_part for other in earlier.each_part)

    @property
    def has_reduced_grids(self) -> bool:
        """Whether any plane is in the radial or the separable basis."""
        return any(part.routes for part in self.each_part)
