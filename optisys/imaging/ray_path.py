"""The way from a source to a detector, as planes and steps that rays can follow, at one wavelength."""

import math
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from optisys.contracts.continuum import Continuum
from optisys.contracts.element import Element, continuum_of, is_overridden
from optisys.contracts.imaging import RayBundle
from optisys.contracts.phase_sampling import Slope
from optisys.fields.boxes import Box, common
from optisys.fields.field import Field
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.fields.outlines import Outline
from optisys.imaging.benches import layout_at
from optisys.numerics.arithmetic import phasor
from optisys.numerics.chebyshev import chebyshev_nodes
from optisys.numerics.plane_series import Domain, Points
from optisys.numerics.tensors import real, span
from optisys.numerics.transforms import constant, is_varied
from optisys.planning.bench import Bench, Link
from optisys.runtime.errors import SamplingError
from optisys.runtime.places import at
from optisys.sampling.planes import stays_in_plane

_NODES, _WEIGHTS = (
    (real(part) + end) / 2 for part, end in zip(np.polynomial.legendre.leggauss(10), (1, 0), strict=True)
)
_AMPLITUDE_NODES = 13
_ROUGH = 1e-5  # of an amplitude, in the last terms of its series
_BEAM_EDGE = 0.1  # of a smooth beam's amplitude, where it counts as a stop for its chief ray


class NeedsWaves(Exception):
    """Why rays do not give this light to the tolerance."""


@dataclass
class RayPlane:
    """The nodes that stand in one place, and the edge that leads to them."""

    link: Link | None
    names: list[str] = field(default_factory=list)
    parts: list[tuple[Continuum, Layout]] = field(default_factory=list)

    @property
    def outlines(self) -> list[Outline]:
        return [outline for continuum, _ in self.parts for outline in continuum.outlines]

    @property
    def opening(self) -> Box | None:
        """The box outside which it is opaque, or in which a beam starts."""
        boxes = [outline._box() for outline in self.outlines]
        boxes += [item.extent(_BEAM_EDGE) for item, _ in self.parts if item.extent and not item.is_shown]
        return common([box for box in boxes if box])


class RayPath:
    """The planes from a source to a detector. Where beams join, it follows the first.

    Attributes:
        point: the place of a Lambertian point of unit power that stands for the source, if there is one.
        obstacle: what rays cannot follow in full, if anything. They then give only the chief ray.
    """

    def __init__(self, bench: Bench, detector: str, point: Tensor | None = None) -> None:
        self.wavelength, self.point, self.device = bench.wavelength.reshape(()), point, bench.device
        self.obstacle: str | None = None
        self.planes: list[RayPlane] = []
        for name, link in self._nodes_to(bench, detector):
            if link is None or not stays_in_plane(link):
                self.planes.append(RayPlane(link))
            self.planes[-1].names.append(name)
            if name != detector and (link or point is None):
                with at(f"node '{name}'"):
                    self.planes[-1].parts.append(self._described(bench, name))
        self.index = real(bench.nodes[self.planes[0].names[0]].medium, "cpu").reshape(())

    @property
    def has_ray_matrices(self) -> bool:
        """Whether any step is a paraxial integral, whose constant phase rays do not give."""
        links = (plane.link for plane in self.planes if plane.link)
        return any(link.edge.propagator.paraxial_rays(1.0) is not None for link in links)

    def launched(self, starts: Tensor, is_weighed: bool = False) -> RayBundle:
        """Return rays behind the first plane, by their places there, [..., 2]; for a point, by their directions.

        Their paths and transmissions hold only if they are `is_weighed`. The squared transmission is then their power
        for a unit area of `starts`.
        """
        zero = starts.new_zeros(starts.shape[:-1])
        if self.point is None:
            rays = RayBundle(starts, 0 * starts, zero, zero + 1)
        else:
            rays = RayBundle(self.point + 0 * starts, starts, zero, zero + 1 / (self.index * math.sqrt(math.pi)))
        return self._through(self.planes[0], rays, is_weighed)

    def traced(self, rays: RayBundle, first: int, last: int, is_weighed: bool = False) -> list[RayBundle]:
        """Return rays that leave the plane `first` as they leave that and each one up to `last`."""
        found = [rays]
        for plane in self.planes[first + 1 : last + 1]:
            assert plane.link is not None
            found.append(self._through(plane, self._across(plane.link, found[-1]), is_weighed))
        return found

    def _nodes_to(self, bench: Bench, detector: str) -> list[tuple[str, Link | None]]:
        """Return the nodes from the source on, each with the edge into it."""
        found: dict[str, Link | None] = {}
        name: str | None = detector
        while name is not None:
            into = [link for link in bench.links if link.end[0] == name]
            link = found[name] = next((link for link in into if link.start[0] not in (*found, name)), None)
            if len(into) > 1 or len(bench.nodes[name].element.outputs) > 1:
                self.obstacle = f"beams part or join at '{name}'"
            elif link and not _is_geometric(link):
                self.obstacle = f"the method of the {link.place}"
            name = link.start[0] if link else None
        return list(found.items())[::-1]

    def _described(self, bench: Bench, name: str) -> tuple[Continuum, Layout]:
        element, layout = bench.nodes[name].element, layout_at(bench, name)
        continuum = continuum_of(element, layout)
        leaving = element.output_layout(layout.replace(grid=layout.grid or Grid(2, 1.0)))
        is_plain = not (leaving.is_vector or element.count_modes() or layout.grid)
        is_plain &= not is_overridden(element, "as_modes", Element)
        if not (continuum and is_plain and continuum.is_local) or continuum.is_probed or continuum.flip:
            self.obstacle = f"the node '{name}'"
        elif continuum.spread and element.inputs:
            self.obstacle = f"the detail of '{name}'"
        return continuum or Continuum(), layout

    def _across(self, link: Link, rays: RayBundle) -> RayBundle:
        method, index = link.edge.propagator, real(link.index, "cpu").reshape(())
        if method._traces_rays:
            return method._carry_rays(rays, self.wavelength, index)
        distance = real(link.edge.distance, "cpu").reshape(())
        if (matrix := method.paraxial_rays(span(distance)[0])) is None:
            steps = distance / torch.sqrt(index**2 - rays.directions.square().sum(-1))
            places, directions = rays.places + steps[..., None] * rays.directions, rays.directions
            path = steps * index**2
        else:
            a, b, c, d = matrix.flatten()
            places = a * rays.places + b / index * rays.directions
            directions = c * index * rays.places + d * rays.directions
            path = index * distance + (places * directions - rays.places * rays.directions).sum(-1) / 2
        return RayBundle(places, directions, rays.path + path, rays.transmission, rays.trail)

    def _through(self, plane: RayPlane, rays: RayBundle, is_weighed: bool) -> RayBundle:
        """A smooth element turns rays by the slope of its phase, whose integral is their path."""
        places, directions, path, transmission, trail = rays
        for continuum, layout in plane.parts:
            if continuum.slope:
                directions = directions + self._turn(continuum.slope, places)
            if is_weighed and continuum.smooth:
                more, factor = self._delay_and_amplitude(continuum, layout, places)
                path, transmission = path + more, transmission * factor
            if continuum.flip:
                sign = real([-1, 1] if continuum.flip == "x" else [1, -1])
                places, directions = sign * places, sign * directions
        return RayBundle(places, directions, path, transmission, (*trail, places))

    def _turn(self, slope: Slope, places: Tensor) -> Tensor:
        x, y = places.reshape(-1, 1, 2).unbind(-1)
        parts = [(real(part, "cpu") + 0 * x).reshape(places.shape[:-1]) for part in slope(x, y)]
        return self.wavelength / math.tau * torch.stack(parts, -1)

    def _delay_and_amplitude(self, continuum: Continuum, layout: Layout, places: Tensor) -> tuple[Tensor, Tensor]:
        """Return the path that a smooth element adds, and what else it multiplies by, from a series of that."""
        assert continuum.smooth is not None
        low, high = constant(places).reshape(-1, 2).aminmax(dim=0)
        if not (low + high).isfinite().all():
            raise NeedsWaves("some rays miss a surface")
        domain = Domain((low + high) / 2, (high - low) / 2 + constant(self.wavelength))

        def delay(points: Tensor) -> Tensor:
            if continuum.slope is None:
                return points.new_zeros(points.shape[:-1])
            offsets = (points - domain.middle)[..., None, :]
            return (self._turn(continuum.slope, domain.middle + _NODES[:, None] * offsets) * offsets).sum(-1) @ _WEIGHTS

        ticks, to_terms = chebyshev_nodes(_AMPLITUDE_NODES)
        x, y = (middle - half * ticks for middle, half in zip(domain.middle, domain.half, strict=True))
        blank = Field.zeros(layout.replace(grid=Grid.from_axes(x, y), dtype=torch.complex128, device=x.device))
        try:
            values = continuum.smooth(blank.replace(blank.data + 1)).data.reshape(len(y), len(x))
        except SamplingError:
            raise NeedsWaves("an element cannot be evaluated along rays") from None
        values = values * phasor(-math.tau / self.wavelength * delay(Points(x, y, True).listed())).view(values.shape)
        terms = (to_terms + 0j) @ values.flip(0, 1) @ (to_terms.mT + 0j)
        sizes = constant(terms).abs()
        if not max(sizes[-2:].max(), sizes[:, -2:].max()) <= _ROUGH * sizes.max():
            raise NeedsWaves("an element is not smooth across the beam")
        return delay(places), domain.evaluate(terms, Points(*places.reshape(-1, 2).mT)).view(places.shape[:-1])


def _is_geometric(link: Link) -> bool:
    """Whether rays carry all that an edge does to scalar light, with its derivatives."""
    edge, method = link.edge, link.edge.propagator
    if method._traces_rays:
        return method._weighs_rays
    is_fixed = method.paraxial_rays(1.0) is None or not is_varied(edge.distance)
    return is_fixed and method.takes_carriers and type(method).__module__.startswith("optisys.")
