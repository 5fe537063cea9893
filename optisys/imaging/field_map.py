"""How the point-spread function varies over a picture: its values at enough of Chebyshev's nodes."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from optisys.fields.grid import Axis
from optisys.imaging.benches import is_round
from optisys.imaging.halo import halo
from optisys.imaging.pixel_blur import MODULATION, image_error
from optisys.imaging.point_spread import TAPER, Patch, PointSpread, PointSpreads, taper
from optisys.imaging.ray_path import NeedsWaves
from optisys.numerics.arithmetic import phasor
from optisys.numerics.chebyshev import chebyshev_polynomials
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant, is_varied
from optisys.runtime.progress import progress
from optisys.sampling import tuning

_NESTED = 3, 5, 9, 17, 33  # nodes along a line, each with those of the last
_TURNED = 3, 5, 9, 13, 17, 25, 33  # where a node costs only a rotation
_RINGS = 16  # spot widths about the rays' spot that a patch holds at first
_GROWTH = 2**0.5
_MOST_SAMPLES = 1500


def lobatto_nodes(count: int) -> Tensor:
    """Return the ascending extrema of a Chebyshev polynomial."""
    return torch.linspace(-math.pi / 2, math.pi / 2, count, dtype=torch.float64).sin()


def lobatto_weights(places: Tensor, count: int) -> Tensor:
    """Return the weights, [..., node], that interpolate from those to some places between −1 and 1."""
    return chebyshev_polynomials(places, count) @ _to_terms(count)


def _to_terms(count: int) -> Tensor:
    return chebyshev_polynomials(lobatto_nodes(count), count).inverse()


class FieldMap:
    """The spreads on a square lattice of `count` nodes over a picture. Round optics need those of one radius alone.

    Args:
        farthest: the greatest distance on the detector, in m, from where a pixel lands to where light is read.

    Attributes:
        errors: the estimated relative errors of the image, by their cause.
        variation: by how much of itself a spread changes from the picture's middle to its side, at the steepest.
    """

    def __init__(self, spreads: PointSpreads, farthest: float) -> None:
        picture, self.spreads, self.blur, self.errors = spreads.picture, spreads, spreads.blur, dict[str, float]()
        self.middle, self.half = picture.center, picture.pitch * real(picture.powers.shape[:-3:-1]) / 2
        self.budget = tuning.SCATTER_SHARE * spreads.tolerance
        self.is_round = not is_varied(self.middle, self.half) and is_round(
            spreads.bench, spreads.source, spreads.detector
        )
        nearest, corner = (constant(self.middle.abs() + sign * self.half).clamp(min=0).norm() for sign in (-1, 1))
        self._radii = float(nearest), float(corner)
        probes = [self._on_radius(real(end)) for end in (-1, 1)] if self.is_round else self._probes()
        self.patch = self._patch_for(probes, farthest)
        if self.is_round:
            self._radial = self._converged(self._on_line, _NESTED, "the radius")[1]
        self.count = self._converged(self._on_borders, _TURNED if self.is_round else _NESTED, "the field")[0]

    def row(self, number: int) -> PointSpread:
        """Return the spreads of one row of nodes."""
        ticks = lobatto_nodes(self.count)
        return self._at(torch.stack([ticks, ticks[number].expand(self.count)], -1))

    def landings(self) -> Tensor:
        """Return where the chief rays of all the nodes land, [y, x, 2]."""
        if not self.is_round:
            return torch.stack([self.row(number).landing for number in range(self.count)])
        ticks = lobatto_nodes(self.count)
        weights, angles = self._polar(torch.cartesian_prod(ticks, ticks).flip(-1))
        return self._landings(weights, angles).view(self.count, self.count, 2)

    def _probes(self) -> list[Tensor]:
        return [self.middle + self.half * real(corner) for corner in ((0, 0), (-1, -1), (1, 1), (-1, 1), (1, -1))]

    def _on_radius(self, tick: Tensor) -> Tensor:
        low, high = self._radii
        return torch.stack([(low + high) / 2 + (high - low) / 2 * tick, 0 * tick])

    def _patch_for(self, probes: list[Tensor], farthest: float) -> Patch:
        """Widen the patch until a smaller one with its halo gives the same image; refine it until nothing aliases."""
        spots = [self.spreads.spot(place) for place in probes]
        whole = farthest / TAPER
        radius = min(
            max((spot.blur + _RINGS * spot.widest) / TAPER**2 for spot in spots), max(whole, 8 * spots[0].widest)
        )
        radius, pitch = _rounded(radius), _rounded(min(spot.finest for spot in spots) / 2.2)
        if Patch(radius, pitch).least_samples > _MOST_SAMPLES:
            raise NeedsWaves("a point's light is far from a focus")
        worst = max(range(len(spots)), key=lambda number: spots[number].blur)
        probes = [probes[worst], *probes[:worst], *probes[worst + 1 :]]
        while True:
            patch, tails, aliased = Patch(radius, pitch), 0.0, 0.0
            for place in probes:
                spread = PointSpread(*map(constant, self.spreads.at(place, patch)))
                aliased = max(aliased, _aliased(spread.irradiance))
                tails = 0.0 if radius >= whole else max(tails, self._tail_error(spread, patch))
                if max(tails, aliased) > self.budget and _may_grow(patch):
                    break
            else:
                self.errors |= {"the spot's far tails": tails, "the spot's finest fringes": aliased}
                self.has_halo = radius < whole
                return patch
            radius, pitch = (radius, pitch / _GROWTH) if aliased > self.budget else (radius * _GROWTH, pitch)

    def _tail_error(self, spread: PointSpread, patch: Patch) -> float:
        """The error falls at least as the radius grows, so the change from a smaller patch bounds it."""
        distances, area = patch.distances(spread.power.device), patch.pitch**2
        inner = spread.irradiance * taper(distances, TAPER * patch.radius)
        outer, smaller = (spread.power - part.sum() * area for part in (spread.irradiance, inner))
        within = smaller * halo(distances, TAPER * patch.radius) - outer * halo(distances, patch.radius)
        beyond = (spread.irradiance - inner).sum() * area - within.sum() * area
        change = self.blur.spectrum(spread.irradiance - inner - within, patch.pitch)
        return max(
            image_error(change[None], self.blur.spectrum(spread.irradiance, patch.pitch)[None]),
            float(MODULATION * beyond.abs() / spread.power.clamp(min=1e-300)),
        )

    def _converged(
        self, spreads_at: Callable[[int], PointSpread], counts: tuple[int, ...], over: str
    ) -> tuple[int, PointSpread]:
        """Return the first count of nodes whose series has faint last terms, and its spreads, [node, ...]."""
        for count in counts:
            spread = spreads_at(count)
            irradiance, power, landing = (constant(part).unflatten(0, (count, -1)) for part in spread)
            spectra, terms = self.blur.spectrum(irradiance, self.patch.pitch), _to_terms(count)
            last = terms[-2:] if count > 3 else terms[1:]
            changes = torch.tensordot((last + 0j).to(spectra.device), spectra, 1)
            shifts = torch.tensordot(terms[max(count - 2, 2) :], landing, 1).norm(dim=-1).max()
            width = max(math.hypot(*map(math.hypot, *self.blur)) / 4, self.patch.pitch)
            powers = (last.to(power.device) @ power).abs().max() / power.mean().clamp(min=1e-300)
            error = max(image_error(changes.flatten(0, 1), spectra.flatten(0, 1)), float(powers), float(shifts) / width)
            steps = lobatto_nodes(count).diff().to(spectra.device)[:, None, None, None]
            self.variation = image_error((spectra.diff(dim=0) / steps).flatten(0, 1), spectra.flatten(0, 1))
            error *= tuning.SERIES_DECAY if count > 5 else 1.0
            if error <= self.budget:
                break
        self.errors[f"the spot's change over {over}"] = error
        return count, spread

    def _on_line(self, count: int) -> PointSpread:
        return self._computed([self._on_radius(tick) for tick in lobatto_nodes(count)])

    def _on_borders(self, count: int) -> PointSpread:
        """Return lines of nodes along x and along y, [node · line, ...]: at the borders, and through the middle."""
        ticks, lines = torch.meshgrid(lobatto_nodes(count), real([-1.0, 0.0, 1.0]), indexing="ij")
        return self._at(torch.cat([torch.stack([ticks, lines], -1), torch.stack([lines, ticks], -1)], 1).flatten(0, 1))

    def _at(self, ticks: Tensor) -> PointSpread:
        """Return the spreads at places, [n, 2], that run from −1 to 1 over the picture."""
        if not self.is_round:
            return self._computed(list(self.middle + self.half * ticks))
        (weights, angles), (irradiance, power, _) = self._polar(ticks), self._radial
        mixed = torch.tensordot(weights.to(irradiance.device), irradiance, 1)
        return PointSpread(_rotated(mixed, angles), weights.to(power.device) @ power, self._landings(weights, angles))

    def _polar(self, ticks: Tensor) -> tuple[Tensor, Tensor]:
        """Return the weights of the nodes on the radius, and the azimuths."""
        (x, y), (low, high) = (self.middle + self.half * ticks).unbind(-1), self._radii
        places = (2 * torch.hypot(x, y) - low - high) / (high - low)
        return lobatto_weights(places, len(self._radial.power)), torch.atan2(y, x)

    def _landings(self, weights: Tensor, angles: Tensor) -> Tensor:
        return torch.view_as_real((weights @ self._radial.landing[:, 0]) * phasor(angles))

    def _computed(self, places: list[Tensor]) -> PointSpread:
        found = [self.spreads.at(place, self.patch) for place in progress(places, "point-spread functions")]
        return PointSpread(*map(torch.stack, zip(*found, strict=True)))


def _rounded(length: float) -> float:
    """Return a length on a ladder of eight steps to the octave, so that a small change of the optics keeps it."""
    return float(2 ** (round(8 * math.log2(length)) / 8))


def _may_grow(patch: Patch) -> bool:
    return patch.axis.samples * _GROWTH <= _MOST_SAMPLES


def _aliased(irradiance: Tensor) -> float:
    """Return the greatest part of its power that a spread has at the Nyquist frequency."""
    spectrum, middle = torch.fft.rfft2(irradiance).abs(), len(irradiance) // 2
    return float(max(spectrum[middle].max(), spectrum[:, -1].max()) / spectrum[0, 0].clamp(min=1e-300))


def _rotated(pictures: Tensor, angles: Tensor) -> Tensor:
    """Return square pictures, [n, y, x], turned from +x toward +y: by right angles, and then by three shears."""
    quarters, count = (angles / (math.pi / 2)).round(), pictures.shape[-1]
    pictures = torch.stack([item.rot90(-int(turns)) for item, turns in zip(pictures, quarters.tolist(), strict=True)])
    rest, device = (angles - quarters * math.pi / 2).to(pictures.device)[:, None, None], pictures.device
    cycles = Axis(count, -math.tau).coordinates(device)[:, None] * torch.fft.rfftfreq(
        count, dtype=torch.float64, device=device
    )
    along_x = phasor(-(rest / 2).tan() * cycles)
    for shear in (along_x, phasor(rest.sin() * cycles), along_x):
        pictures = torch.fft.irfft(torch.fft.rfft(pictures) * shear, count).mT
    return pictures.mT
