"""Choosing the rays that stand for a lens: the part of the plane that they serve, and how many are needed."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from optisys import Grid, SamplingError
from optisys.numerics.chebyshev import chebyshev_nodes
from optisys.numerics.plane_series import LeastSquares, Points, spread_over
from optisys.plugin import format_si, real

from .eikonals import AimedRays, TracedWaves, band_of, launch
from .surface_sequence import SurfaceSequence

_DEGREES, _LATTICES = (6, 10, 14, 20, 28, 38), (5, 7, 10, 14)
_MOST_RAYS = 80_000
_SCALES = (1.0, 0.95, 0.9, 0.85, 0.75, 0.65, 0.55, 0.45, 0.35, 0.25, 0.15)
_WITHIN_MARGIN = 0.85  # down to this, a smaller part is tried for a better fit
_MOST_STEPS = 14
_RIM_POINTS = 256
_STEP = 1e-6
_NEAR_FOCUS = 10  # a wavefront's curvature grows no further, since diffraction takes over
_MOST_DRIFT = 20  # in the widths of the source's grid
_CROSSING = (
    "rays cross on the lens's exit plane or in one of its apertures (a caustic), where ray tracing does not give the "
    "field. End the lens at a surface away from the focus, take the apertures off those near a focus, or stop the "
    "beam down"
)


class _Unserved(Exception):
    """Why rays do not serve some part of a plane."""


@dataclass(frozen=True)
class RaySampling:
    """The rays for one sequence of surfaces and one grid.

    Attributes:
        served: the half widths, about the grid's centre, of the rectangle or ellipse whose light they carry.
        rim: the border of their reach on the last plane, [n, 2].
        reason: why they do not serve all of the grid.
        ray_error: that of geometrical optics itself.
    """

    nodes: AimedRays
    waves: TracedWaves
    served: Tensor
    is_round: bool
    rim: Tensor
    reason: str | None
    ray_error: float

    def reaches(self, places: Points) -> Tensor:
        """Return whether some places on the last plane lie within the rim."""
        middle = self.rim.mean(0)
        rim, listed = (((part - middle) / self.waves.places.half).numpy().T for part in (self.rim, places.listed()))
        radii = np.interp(np.arctan2(*listed), np.arctan2(*rim), np.hypot(*rim), period=2 * math.pi)
        return torch.from_numpy(np.hypot(*listed) <= radii)


def aim(sequence: SurfaceSequence, source: Grid, components: int, error: float) -> RaySampling:
    """Return the rays for as much of a grid as they can serve. Raise a `SamplingError` if that is too little."""
    is_round = all(axis.band and axis.band.is_round for axis in source.axes)
    reason, best = None, None
    try:
        foci, drift, ray_error = _about_the_middle(sequence, source)
    except _Unserved as failure:
        raise SamplingError(str(failure)) from None
    for scale, has_corners in [(1.0, True)] * (not is_round) + [(scale, False) for scale in _SCALES]:
        if best and scale < _WITHIN_MARGIN:
            break
        half = real(source.size) / 2 if has_corners else real(source.round_reach)
        reach = scale * half + (drift if has_corners else half * (drift / half).norm())
        try:
            rim = _landing(sequence, source, real(source.center) + reach * _border(has_corners), real([0.0, 0.0]))[0]
            nodes, waves = _converged(sequence, source, components, error, reach, has_corners, foci)
        except _Unserved as failure:
            reason = reason or str(failure)
            continue
        found = RaySampling(nodes, waves, scale * half, not has_corners, rim, reason, ray_error)
        if waves.errors[0] <= 4 * error or 2 * nodes.entries[..., 0].numel() > _MOST_RAYS:
            return found
        best, reason = (
            best or found,
            reason or "the rays through the lens bend too sharply there. Give its surfaces a smaller diameter",
        )
    if best is None:
        raise SamplingError(str(reason))
    return best


def _converged(
    sequence: SurfaceSequence, source: Grid, components: int, error: float, reach: Tensor, has_corners: bool, foci: int
) -> tuple[AimedRays, TracedWaves]:
    """Raise the degree in q on a few places, and then that in x, until each is enough or stops helping."""

    def carrier_at(degree: int) -> tuple[tuple[Tensor, Tensor, LeastSquares], float]:
        starts = real(source.center) + reach * spread_over(degree, has_corners)
        places, jacobians = _landing(sequence, source, starts, real([0.0, 0.0]))
        if not (torch.linalg.det(jacobians) * (-1) ** foci > 0).all():
            raise _Unserved(_CROSSING)
        rays, eikonal = launch(sequence, source, starts, real([0.0, 0.0]))
        series, eikonal = LeastSquares(places, degree), eikonal + rays.on(sequence.stop)[2]
        missed = (series.fit(eikonal - eikonal.mean())[1] - eikonal).std() * 2 * math.pi / sequence.wavelength
        return (starts, places, series), float(missed)

    def waves_of(starts: Tensor, places: Tensor, series: LeastSquares, count: int) -> tuple[AimedRays, TracedWaves]:
        ticks = chebyshev_nodes(count)[0]
        turns = torch.cat([real([[0.0, 0.0]]), Points(ticks, ticks, True).listed() * band_of(source)])
        nodes = AimedRays(places, turns, *_aimed(sequence, source, starts, places, turns), series, foci)
        if not math.isfinite(sum((waves := TracedWaves(sequence, source, components, nodes)).errors)):
            raise _Unserved("some rays would be evanescent in the system's medium. Stop the beam down")
        return nodes, waves

    carrier, missed = carrier_at(_DEGREES[0])
    for count in _LATTICES:
        if (found := waves_of(*carrier, count))[1].errors[1] <= error:
            break
    degrees = [degree for degree in _DEGREES[1:] if (degree + 4) ** 2 * count**2 <= _MOST_RAYS]
    for degree in degrees:
        if found[1].errors[0] <= error:
            break
        (carrier, missed), last = carrier_at(degree), missed
        has_stalled = missed > max(last / 1.5, error / 2)
        if missed <= error / 2 or has_stalled or degree == degrees[-1]:
            found = waves_of(*carrier, count)
        if has_stalled:
            break
    return found


def _border(has_corners: bool) -> Tensor:
    angles = torch.arange(_RIM_POINTS, dtype=torch.float64) * (2 * math.pi / _RIM_POINTS)
    circle = torch.stack([angles.cos(), angles.sin()], -1)
    return circle / circle.abs().amax(-1, keepdim=True) if has_corners else circle


def _landing(sequence: SurfaceSequence, source: Grid, starts: Tensor, turns: Tensor) -> tuple[Tensor, Tensor]:
    """Return where rays reach the last plane, [..., 2], and the Jacobians of that map, [..., 2, 2]."""
    step = _STEP * max(source.size)
    moved = starts[..., None, :] + step * real([[0, 0], [1, 0], [0, 1]])
    reached = launch(sequence, source, moved, turns[..., None, :])[0].on(sequence.stop)[0]
    if not reached.isfinite().all():
        lost = starts.expand(reached[..., 0, :].shape)[~reached.isfinite().all(-1).all(-1)]
        nearest = float(lost.norm(dim=-1).min())
        rays = f"rays that enter {format_si(nearest, digits=2)} or more from the axis"
        raise _Unserved(
            f"{rays if nearest > step else 'the steepest rays'} miss a surface, or are totally reflected. Give the "
            "lens a diameter that stops them, or narrow the beam"
        )
    return reached[..., 0, :], (reached[..., 1:, :] - reached[..., :1, :]).mT / step


def _aimed(
    sequence: SurfaceSequence, source: Grid, starts: Tensor, places: Tensor, turns: Tensor
) -> tuple[Tensor, Tensor]:
    """Return by Newton's method where the rays of each q start that reach the places, and their inverse Jacobians."""
    entries = starts.expand(len(turns), -1, -1)
    for _ in range(_MOST_STEPS):
        reached, jacobians = _landing(sequence, source, entries, turns[:, None])
        (xx, xy), (yx, yy) = jacobians.movedim((-2, -1), (0, 1))
        inverses = (torch.stack([yy, -xy, -yx, xx], -1) / (xx * yy - xy * yx)[..., None]).unflatten(-1, (2, 2))
        step = (inverses * (reached - places)[..., None, :]).sum(-1)
        entries = entries - step
        if step.abs().max() < 1e-6 * max(source.size):
            return entries, inverses
    raise _Unserved(
        "for some directions of the light, rays cross on the lens's exit plane. Give the detectors smaller windows"
    )


def _about_the_middle(sequence: SurfaceSequence, source: Grid) -> tuple[int, Tensor, float]:
    """Return the focal lines that the carrier's middle ray passes, how far q moves an entry, and the error of rays.

    A Gaussian beam has no caustic, and its Gouy phase counts the lines. The first term that geometrical optics leaves
    out is about λ/2π times the change of the wavefront's curvature.
    """
    size, wavelength = max(source.size), float(sequence.wavelength)
    steps = _STEP * torch.cat([torch.zeros(1, 4), torch.eye(4)]).double()
    rays = launch(sequence, source, real(source.center) + size * steps[:, :2], steps[:, 2:])[0]
    reached = rays.on(sequence.stop)[0]
    if not reached.isfinite().all():
        raise _Unserved("the middle of the beam misses a surface, or is totally reflected. Check the lens's alignment")
    points = [*rays.points, sequence.stop.origin + reached @ sequence.stop.axes[:2]]
    gouy, ray_error, beam = 0.0, 0.0, torch.cat([torch.eye(2), 1j * torch.eye(2)]).to(torch.complex128)
    for start, end, direction in zip(points, points[1:], rays.directions, strict=False):
        across = torch.linalg.svd(direction[:1])[2][1:]
        first, second = (across @ (part[1:] - part[0]).mT for part in (start, end))
        gouy += float(
            torch.linalg.eigvals(torch.linalg.solve(*((part + 0j) @ beam for part in (first, second)))).angle().sum()
        )
        growth = torch.linalg.eigvals(torch.linalg.pinv(first[:, :2]) @ second[:, :2]).real
        if abs(length := float((end[0] - start[0]) @ direction[0])) > wavelength / 100:
            growth = growth.abs().clamp(1 / _NEAR_FOCUS, _NEAR_FOCUS).copysign(growth)
            ray_error += float(((growth - 1) ** 2 / growth).mean()) / length
    by_place, by_turn = (reached[1:] - reached[0]).mT.split(2, -1)
    shifts = torch.linalg.pinv(by_place) @ by_turn
    if not shifts.abs().max() * band_of(source).max() < _MOST_DRIFT or not by_place.det():
        raise _Unserved(_CROSSING)
    foci = round((gouy - float(torch.linalg.eigvals(shifts).real.atan().sum())) / math.pi)
    return foci, 1.1 * size * shifts.abs() @ band_of(source), abs(ray_error) * wavelength / (2 * math.pi)
