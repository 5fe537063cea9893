"""A small lens of flat diffractive surfaces, as thin phases with free space between them.

That is exact, and needs no rays. Those would fail for the steep light that the rim of so small a lens scatters.
"""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from optisys import Grid
from optisys.contracts.factors import Factor, Symmetry
from optisys.plugin import Assembly, real, span

from ..common.factored import FactoredElement
from ..common.factors import PhaseFunction, round_stop
from ..common.placement import is_zero
from .diffractive import DiffractivePhase
from .prescription import FLAT, Surface, is_flat, is_mirror
from .surface_sequence import LensSegment

_MOST_ZONES = 20  # within the narrowest aperture; a larger lens is quicker by rays


def is_small_and_flat(lens: LensSegment) -> bool:
    """Whether a lens is such a stack, of materials that an edge can name."""
    surfaces, known = lens["surfaces"], {*FLAT, "material", "diameter", "diffractive"}
    is_plain = lens["coating"] == "ideal" and not lens["catalogs"] and lens.get("before") is None
    if not (is_plain and is_zero(lens["tilt"]) and any("diffractive" in item for item in surfaces)):
        return False
    for item in surfaces:
        is_named = not (is_mirror(item) or isinstance(item.get("material"), dict))
        if not (
            is_named and is_flat(item) and item.keys() <= known and is_zero(item["tilt"]) and is_zero(item["center"])
        ):
            return False
    radius = min((span(item["diameter"])[0] / 2 for item in surfaces if "diameter" in item), default=math.inf)
    if radius == math.inf or surfaces[-1].get("material") is not None:
        return False
    rim = real([[radius, 0.0], [0.0, radius]])
    return max(span(_phase(item, *rim.mT).abs())[1] for item in surfaces) < math.tau * _MOST_ZONES


def as_plates(chain: Assembly, lens: LensSegment) -> Assembly:
    """Extend a chain from a stack's first vertex to its last."""
    distance, medium = 0.0, None
    for number, item in enumerate(lens["surfaces"]):
        chain = chain.then(f"surface {number}", distance, _Plate(item, lens["center"]), None, index=medium)
        distance, medium = item["thickness"], item.get("material")
    return chain


class _Plate(FactoredElement):
    """One surface, with its rim."""

    def __init__(self, surface: Any, center: Any) -> None:
        super().__init__()
        self.surface, self.center = surface, center

    def _factors(self, grid: Grid | None) -> tuple[Factor, ...]:
        is_round = "period" not in self.surface.get("diffractive", ())
        phase = PhaseFunction(
            self.center, 0.0, partial(_phase, self.surface), Symmetry(self.center if is_round else None)
        )
        return phase, *round_stop(self.surface.get("diameter"), self.center)


def _phase(item: Surface, x: Tensor, y: Tensor, wavelength: Tensor | None = None) -> Tensor:
    """Return a surface's in radians, which is the same at every wavelength."""
    places, phase = torch.stack(torch.broadcast_tensors(x, y), -1), DiffractivePhase.of(item, real(math.tau))
    return 0 * places[..., 0] if phase is None else phase.path(places.cpu())[0][..., 0].to(x.device)
