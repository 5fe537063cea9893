"""The wave in the aperture stop, from rays: its phase and amplitude, and the shadows of the other rims."""

import dataclasses
import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from optisys.contracts.imaging import RayBundle
from optisys.fields.band import Band
from optisys.fields.band_limited_edges import band_limit_outlines
from optisys.fields.grid import Axis, Grid
from optisys.fields.outlines import Cells, Ellipses, SingularPhase
from optisys.imaging.chief_ray import ChiefRay, aimed, determinant, jacobian, neighbours
from optisys.imaging.ray_path import NeedsWaves
from optisys.numerics.arithmetic import squared_magnitude
from optisys.numerics.plane_series import LeastSquares, Points, spread_over
from optisys.numerics.tapers import band_limited_edge, taper_space_bandwidth
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant, is_varied, outside_transforms

DEGREES = 8, 12, 18
"""Of the series across the stop, which are tried in turn."""
MOST_POINTS = 2**19
"""Of its lattice."""

_MARGIN = 0.1  # of the stop's width, over which its band-limited edge rings
_RINGING = 3.0  # or less, where that is over this many times the least that the integrand allows
_SHARPEST = 0.1  # of a Fresnel length: the light that a rim on another's shadow line takes from it


class _Shadow(NamedTuple):
    """That of one edge on the stop's lattice: band-limited; the signed distances from it; and its Fresnel length."""

    values: Tensor
    distances: Tensor
    blur: float


@functools.cache
def _series(degree: int, has_corners: bool) -> tuple[Tensor, LeastSquares]:
    """Return nodes on the unit square or disc, the middle first, and the fit to values there."""
    with outside_transforms(), torch.inference_mode(False):
        nodes = torch.cat([real([[0.0, 0.0]]), spread_over(degree, has_corners)])
        return nodes, LeastSquares(nodes, degree)


class PupilWave:
    """The rays from the source to nodes in the stop, and on to the detector.

    Attributes:
        places: the nodes, [node, 2], with the chief ray's first.
        directions, path, amplitude: of the wave that leaves them. The amplitude is in √W/m.
        passed: the fraction of its power that reaches the detector.
        landings, arriving, whole_path: the places, directions and optical paths of its rays there.
    """

    def __init__(self, chief: ChiefRay, degree: int = DEGREES[0]) -> None:
        path, stop = chief.path, chief.stop
        self.chief, self.outlines = chief, path.planes[stop].outlines
        self._require_suited()
        self.is_round = any(self._is_its_circle(outline) for outline in self.outlines)
        nodes, self.series = _series(degree, not self.is_round)
        self.places = chief.middle + chief.half * nodes

        def reached(starts: Tensor) -> Tensor:
            return path.traced(path.launched(starts), 0, stop)[-1].places

        starts = aimed(reached, chief.start, self.places, chief.nudge)
        images = reached(neighbours(starts, chief.nudge))
        if is_varied(images):  # one more of Newton's steps changes nothing, but gives the starts their derivatives
            missed = (images[:, 0] - self.places)[..., None]
            starts = starts - (constant(jacobian(images, chief.nudge)).inverse() @ missed)[..., 0]
        found = path.traced(path.launched(neighbours(starts, chief.nudge), True), 0, chief.last, True)
        rays, areas = found[stop], determinant(jacobian(found[stop].places, chief.nudge))
        if not bool((constant(areas) * constant(areas)[0] > 0).all() and constant(found[-1].path).isfinite().all()):
            raise NeedsWaves("some rays miss a surface, or cross in the stop")
        self.directions, self.landings = rays.directions[:, 0], found[-1].places[:, 0]
        self.path = rays.path[:, 0] + (self.directions * (self.places - rays.places[:, 0])).sum(-1)
        self.arriving, self.whole_path = found[-1].directions[:, 0], found[-1].path[:, 0]
        self.amplitude = (rays.transmission[:, 0] + 0j) * areas.abs().rsqrt()
        self.passed = squared_magnitude(found[-1].transmission[:, 0] / (rays.transmission[:, 0] + 0j))
        rims = (number for number, plane in enumerate(path.planes) if plane.outlines and number != stop)
        self._heights = {number: found[number].places[:, 0] for number in rims}

    @property
    def has_pixels(self) -> bool:
        """Whether the stop sends light where its rays do not go."""
        return any(min(item._finest()) < math.inf or isinstance(item, SingularPhase) for item in self.outlines)

    def wavelets(self, directions: Tensor, is_weighed: bool = False) -> RayBundle:
        """Return on the detector the rays that leave the nodes in some directions, [..., node, n, 2]."""
        zero = directions.new_zeros(directions.shape[:-1])
        rays = RayBundle(self.places[:, None] + 0 * directions, directions, zero, zero + 1)
        return self.chief.path.traced(rays, self.chief.stop, self.chief.last, is_weighed)[-1]

    def lattice(self, frequencies: Tensor, error: float) -> Grid:
        """Return the samples on which the stop times a function of these frequencies, (x, y) in 1/m, is integrated."""
        wavelength, axes = float(constant(self.chief.path.wavelength)), []
        for middle, half, most in zip(
            *(part.tolist() for part in (self.chief.middle, self.chief.half, frequencies)), strict=True
        ):
            margin = min(2 * half * _MARGIN, _RINGING * taper_space_bandwidth(error) / (most or 1.0))
            roll_off, cycles = taper_space_bandwidth(error) / margin, 4 * math.ceil(0.55 * most * half + 0.25)
            pitch = 1 / (cycles / half + roll_off)
            band = Band(0.0, 0.0, wavelength * cycles / (2 * half), wavelength * roll_off, margin, error)
            axes.append(Axis(2 * math.ceil((half + margin) / pitch) + 1, pitch, middle, band=band))
        return Grid.along(*axes)

    def cone(self) -> tuple[float, float]:
        """Return the least and the greatest n·sin θ, from the chief ray, of the wavelets from the rim, paraxially."""
        most, least = torch.linalg.svdvals(torch.linalg.pinv(self.chief.lever) * self.chief.half).tolist()
        return least, most * (1 if self.is_round else math.sqrt(2))

    def points(self, grid: Grid) -> Points:
        """Return those of a lattice that the stop's ringing reaches, in the units of the series."""
        middle, half = self.chief.middle, self.chief.half
        x, y = (grid.x - middle[0]) / half[0], (grid.y - middle[1]) / half[1]
        is_reached = x**2 + y[:, None] ** 2 < ((1.2 * max(x[-1], y[-1]) - 0.2) ** 2 if self.is_round else math.inf)
        return Points(x, y, True, is_reached.flatten().nonzero()[:, 0])

    def at(self, values: Tensor, points: Points) -> Tensor:
        """Return values at the nodes, [..., node], at some points, [..., point]."""
        return self.series.domain.evaluate(self.series.fit(values)[0], points)

    def drawn(self, grid: Grid, squared: bool = False) -> Tensor:
        """Return the band-limited stop, or its squared modulus, [y, x]."""
        return band_limit_outlines(self.outlines, grid, torch.device("cpu"), squared).reshape(grid.shape)

    def modulus(self, grid: Grid) -> Tensor:
        """Return the band-limited stop without its phase, [y, x]."""
        parts = [
            dataclasses.replace(item, values=item.values.abs()) if isinstance(item, Cells | Ellipses) else item
            for item in self.outlines
            if not isinstance(item, SingularPhase)
        ]
        if not all(isinstance(item, Cells | Ellipses) or item._is_binary() for item in parts):
            return self.drawn(grid, squared=True)  # such outlines are phases within openings
        return band_limit_outlines(parts, grid, torch.device("cpu")).reshape(grid.shape)

    def transmission(self, grid: Grid) -> tuple[Tensor, Tensor, float]:
        """Return the stop with the shadows on it, at the `points` of a lattice; the power that arrives; and an error.

        A shadow is geometric. The error is the fraction of the light that its true, blurred edge would change.
        """
        points, shadows, opening = self.points(grid), self._shadows(grid), self.drawn(grid, squared=True)
        lit, error = math.prod((item.values for item in shadows), start=real(1.0)), 0.0
        for shadow in shadows:
            others = constant(math.prod((item.values for item in shadows if item is not shadow), start=opening))
            rims = torch.hypot(*torch.gradient((others > 0.5).double(), spacing=grid.pitch[::-1]))
            taken = (shadow.blur**2 / (math.tau**2 * shadow.distances.abs())).clamp(max=_SHARPEST * shadow.blur)
            error += float((rims * taken).nansum() / constant(opening * lit).sum().clamp(min=1.0))
        flux = self.at(squared_magnitude(self.amplitude) * self.passed, points)
        power = points.picked((opening * lit).flatten()) @ flux * math.prod(grid.pitch)
        return points.picked((self.drawn(grid) * lit).flatten()), power, error

    def clearance(self) -> float:
        """Return how near the beam comes to the shadow of another rim, in Fresnel lengths."""
        grid = self.lattice(16 / self.chief.half, 1e-2)
        is_lit = constant(self.drawn(grid, squared=True)) > 0.2 if self._heights else None
        gaps = (float(item.distances[is_lit].min()) / item.blur for item in self._shadows(grid))
        return min(gaps, default=math.inf)

    def _shadows(self, grid: Grid) -> list[_Shadow]:
        found, pitch, band = [], max(grid.pitch), grid.axes[0].band
        assert band is not None
        for number, heights in self._heights.items():
            x, y = self.at(heights.mT, dataclasses.replace(self.points(grid), kept=None)).view(2, *grid.shape)
            for edge in (edge for item in self.chief.path.planes[number].outlines for edge in item._clearances(x, y)):
                rate = torch.hypot(*torch.gradient(constant(edge), spacing=grid.pitch[::-1], edge_order=2))
                distances = edge / rate.clamp(min=1e-9)
                values = band_limited_edge(distances / pitch, band.margin / pitch, band.error)
                found.append(_Shadow(values, constant(distances), self.chief.fresnel_length(number)))
        return found

    def _is_its_circle(self, outline: object) -> bool:
        if not isinstance(outline, Ellipses) or (box := outline._box()) is None:
            return False
        is_circle = torch.equal(constant(outline.widths), constant(outline.heights))
        return is_circle and torch.allclose(real(box).diff()[:, 0], 2 * self.chief.half, rtol=1e-9, atol=0)

    def _require_suited(self) -> None:
        path, stop = self.chief.path, self.chief.stop
        if path.obstacle:
            raise NeedsWaves(path.obstacle)
        if not any(outline._box() for outline in self.outlines) or stop == self.chief.last:
            raise NeedsWaves("no stop limits the beam")
        for plane in path.planes[:stop] + path.planes[stop + 1 :]:
            if not all(outline._is_rim() for outline in plane.outlines):
                raise NeedsWaves(f"'{plane.names[-1]}' diffracts the light, besides the stop")
