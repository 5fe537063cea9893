"""What a sequence of surfaces makes of the waves that the light on its first plane consists of.

Each is the grid's carrier C(ξ) times a plane wave of a small further direction q. On the last plane it is
    K(x, q) · exp(ik·(S(x) + q·X(x))),
where S is the carrier's own eikonal and X the place at which the carrier's ray to x entered. The kernel K holds the
rest of the eikonal, the transmission, and the root of the Jacobian of the rays' map. It is smooth.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from optisys import Grid
from optisys.numerics.allocation import BLOCK_VALUES
from optisys.numerics.chebyshev import chebyshev_nodes
from optisys.numerics.plane_series import Domain, LeastSquares, Points
from optisys.plugin import phasor, real

from .rays import Rays, trace
from .surface_sequence import SurfaceSequence

_STEP = 1e-4
_FADING = 9.0


class Waves(ABC):
    """The waves on the last plane. Places are from the axis, but X is from the first sample of the source's grid."""

    @abstractmethod
    def carried(self, places: Points) -> tuple[Tensor, Tensor]:
        """Return S, [n], and X, [2, n]."""

    @abstractmethod
    def kernel(self, places: Points, turns: Points) -> Tensor:
        """Return K, [component out, component in, place, q]."""


def band_of(source: Grid) -> Tensor:
    """Return the greatest q along x and y that a planned grid's light has."""
    return real([axis.band.half_width + axis.band.roll_off for axis in source.axes if axis.band])


def corner_of(source: Grid) -> Tensor:
    """Return the place of a grid's first sample."""
    return real([axis.first for axis in source.axes])


def launch(
    sequence: SurfaceSequence, source: Grid, places: Tensor, turns: Tensor, components: int = 0
) -> tuple[Rays, Tensor]:
    """Return the rays of the waves q, [..., 2], from some places, [..., 2], and the waves' eikonals there."""
    eikonal, *directions = source.carrier_rays(*places.unbind(-1))
    rays = trace(sequence, places, torch.stack(directions, -1) + turns, components)
    return rays, eikonal + (turns * (places - corner_of(source))).sum(-1)


def _amplitude(sequence: SurfaceSequence, rays: Rays, spread: Tensor, components: int) -> Tensor:
    """Return the amplitude, [out, in, ...]. Scalar light keeps Σ|u|²; a vector field, or a view, keeps its flux."""
    kept = spread * rays.obliquity if sequence.is_view or components == 2 else spread
    return (rays.transmission * kept.sqrt()[..., None, None]).movedim((-2, -1), (0, 1))


class PlaneWaves(Waves):
    """Plane waves through flat faces, which is exact. Those that are totally reflected are lost.

    So are those that drift so far that they miss the window. They fade out between once and twice that `reach`.
    """

    def __init__(self, sequence: SurfaceSequence, source: Grid, window: Grid, components: int) -> None:
        self.sequence, self.source, self.components = sequence, source, components
        self.landing = launch(sequence, source, *real([source.center, (0, 0)]))[0].on(sequence.stop)[0].detach()
        self.reach = ((real(source.size) + real(window.size)) / 2 + (self.landing - real(window.center)).abs()).norm()
        eikonals, directions, _ = self._of(_STEP * real([[0, 0], [1, 0], [0, 1]]))
        self.eikonal, self.direction = eikonals[0], directions[0]
        self.stretching = (directions[1:] - directions[0]) / _STEP

    def carried(self, places: Points) -> tuple[Tensor, Tensor]:
        listed = places.listed().mT
        return self.eikonal + self.direction @ listed, self.stretching @ listed

    def kernel(self, places: Points, turns: Points) -> Tensor:
        listed = turns.listed()
        eikonals, directions, amplitudes = self.at_origin(listed)
        rest = eikonals - self.eikonal + places.listed() @ (directions - self.direction - listed @ self.stretching).mT
        return amplitudes[:, :, None] * phasor(2 * math.pi / self.sequence.wavelength * rest)

    def at_origin(self, turns: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return for each q, [n, 2], the eikonal at the last plane's origin, the direction there, and the amplitude."""
        eikonals, directions, amplitudes = self._in_chunks(turns)
        arrives = amplitudes.detach().isfinite().all(0).all(0)
        if not arrives.all():  # a NaN would spoil the derivatives of the others
            eikonals, directions, amplitudes = self._in_chunks(turns * arrives[:, None])
        return eikonals, directions, amplitudes * arrives

    def _in_chunks(self, turns: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        eikonals, directions, amplitudes = zip(*map(self._of, turns.split(2**15)), strict=True)
        return torch.cat(eikonals), torch.cat(directions), torch.cat(amplitudes, -1)

    def _of(self, turns: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        sequence, stop = self.sequence, self.sequence.stop
        rays, eikonal = launch(sequence, self.source, real(self.source.center), turns, self.components)
        eikonal = eikonal + rays.path + (rays.directions[-1] * (stop.origin - rays.points[-1])).sum(-1)
        amplitudes = _amplitude(sequence, rays, rays.spread, self.components)
        if not sequence.is_view:
            drift = (rays.on(stop)[0].detach() - self.landing).norm(dim=-1) / self.reach
            amplitudes = amplitudes * torch.special.erfc(_FADING * (drift - 1.5)) / 2
        return eikonal, rays.directions[-1] @ stop.axes[:2].mT, amplitudes


@dataclass(frozen=True)
class AimedRays:
    """Rays that were aimed at fixed places on the last plane, for the carrier and for a lattice of q.

    Attributes:
        entries: where they start, [q, place, 2]. The carrier's are first.
        inverses: of the Jacobians of their map, [q, place, 2, 2].
        foci: how many focal lines they pass, each of which takes a quarter wave off.
    """

    places: Tensor
    turns: Tensor
    entries: Tensor
    inverses: Tensor
    series: LeastSquares
    foci: int


class TracedWaves(Waves):
    """Waves by geometrical optics, as Chebyshev series in x and q.

    Attributes:
        errors: the root mean square error of K, as a series in x and as one in q.
    """

    def __init__(self, sequence: SurfaceSequence, source: Grid, components: int, nodes: AimedRays) -> None:
        self.wavenumber, series, turns = 2 * math.pi / sequence.wavelength, nodes.series, nodes.turns[:, None]
        self.places, self.turns = series.domain, Domain(real([0.0, 0.0]), band_of(source))
        # One more of Newton's steps changes nothing, but gives the entries their derivatives.
        missed = launch(sequence, source, nodes.entries, turns)[0].on(sequence.stop)[0] - nodes.places
        entries = nodes.entries - (nodes.inverses @ missed[..., None])[..., 0]
        rays, eikonals = launch(sequence, source, entries, turns, components)
        reached, directions, paths = rays.on(sequence.stop)
        eikonals = eikonals + paths + (directions * (nodes.places - reached)).sum(-1)
        self.mean = eikonals[0].mean()
        self.carrier, fitted = series.fit(torch.cat([eikonals[:1] - self.mean, (entries[0] - corner_of(source)).mT]))
        self.rest, rest = series.fit(wanted := eikonals[1:] - self.mean - fitted[0] - nodes.turns[1:] @ fitted[1:])
        self.mean = self.mean - nodes.foci * sequence.wavelength / 4
        (xx, xy), (yx, yy) = series.gradient(entries.movedim(-1, 0))
        amplitudes = _amplitude(sequence, rays, (xx * yy - xy * yx).abs(), components)[:, :, 1:]
        self.amplitude, amplitude = series.fit(amplitudes)
        self.rest, self.amplitude = _by_direction(self.rest), _by_direction(self.amplitude)
        with torch.no_grad():
            size = amplitudes.abs().amax((0, 1)).mean()
            in_x = self.wavenumber * _rms(rest - wanted) + _rms(amplitude - amplitudes) / size
            self.errors = float(in_x), float(self.wavenumber * _tail(wanted) + _tail(amplitudes) / size)

    def carried(self, places: Points) -> tuple[Tensor, Tensor]:
        values = self.places.evaluate(self.carrier, places)
        return self.mean + values[0], values[1:]

    def kernel(self, places: Points, turns: Points) -> Tensor:
        series: Sequence[Tensor] = self.amplitude, self.rest
        if by_place := len(turns) < len(places):
            series = [self.turns.evaluate(terms, turns).movedim(-1, -3) for terms in series]
        else:
            series = [terms.movedim((-2, -1), (-4, -3)) for terms in series]
            series = [self.places.evaluate(terms, places).movedim(-1, -3) for terms in series]
        domain, many, few = (self.places, places, turns) if by_place else (self.turns, turns, places)
        parts = [
            domain.evaluate(series[0], part) * phasor(self.wavenumber * domain.evaluate(series[1], part))
            for part in many.split(BLOCK_VALUES // max(len(few), 1))
        ]
        return torch.cat(parts, -1).mT if by_place else torch.cat(parts, -1)


def _by_direction(values: Tensor, trailing: int = 2) -> Tensor:
    """Turn values on the lattice of q, with some axes behind that, into coefficients, which come last."""
    values = values.movedim(-1 - trailing, -1)
    count = math.isqrt(values.shape[-1])
    matrix = chebyshev_nodes(count)[1].to(values.dtype)
    return matrix @ values.unflatten(-1, (count, count)) @ matrix.mT  # type: ignore[no-any-return]


def _tail(values: Tensor) -> Tensor:
    """Return the likely size of the terms in q that are left out, from the last two, for values [..., q, place]."""
    terms = _by_direction(values, 1)
    return _rms(terms[..., -2:, :].abs().sum((-2, -1)) + terms[..., -2:].abs().sum((-2, -1))) / 16


def _rms(values: Tensor) -> Tensor:
    return values.abs().square().mean().sqrt()
