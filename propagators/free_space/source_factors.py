"""What comes before a sum over the source's samples: a vector field's matrix, and a planned grid's taper."""

import dataclasses

from optisys.plugin import real

from ..linear.operators import Chain, Operator, Scale
from .carrier_spectrum import carrier_spectrum_route
from .geometry import Geometry
from .padded import Mixer, padded_mix


def after_mixing(geometry: Geometry, mixer: Mixer | None, step: Operator) -> Operator:
    """Return a step that has no spectrum at hand, after the spectral matrix. Planned light is faded out at its rim."""
    if mixer is None:
        is_tapered = any(axis.band and any(axis.band.tapers) for axis in geometry.source.axes)
        return Chain(Scale(geometry.cast(geometry.source.taper(geometry.device))), step) if is_tapered else step
    if not geometry.source.is_planned:
        return Chain(padded_mix(geometry, mixer), step)
    here = dataclasses.replace(geometry, window=geometry.source, distance=real(0.0))
    route = carrier_spectrum_route(here.fixed(), None)
    assert route is not None
    return Chain(route.operator(here, mixer), step)
