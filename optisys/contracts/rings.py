"""The private contract for crossing between two polar grids."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys.contracts.propagator import Propagator, Transfer
from optisys.fields.field import Light
from optisys.fields.grid import Grid
from optisys.fields.layout import Layout
from optisys.fields.polar.grid import PolarGrid
from optisys.numerics.arithmetic import phasor
from optisys.numerics.bessel import Values, bessel_table
from optisys.numerics.costs import RING_COSTS
from optisys.numerics.hankel import Hankel, lattice_length
from optisys.numerics.tapers import smooth_step
from optisys.numerics.tensors import over_plane
from optisys.runtime.cache import Tables, shared

Cutoff = tuple[float, float] | None
"""Where a taper starts and where it ends; `None` if the light ends by itself."""


@dataclass(frozen=True, eq=False)
class RingStep:
    """What the planner has chosen for one step in the radial basis.

    Attributes:
        spectrum: the nodes of the light's Hankel transform, with frequencies in cycles/m for its radii. A step
            with none sums its kernel.
        taper: of the source's plane, in m.
        roll_off: of the spectrum, as n·sin θ.
        magnification: of the light, once a chirp is taken out of it.
        curvature: of that chirp, as n·sin θ per m; `None` if there is none. A paraxial step takes out the one that
            gives it this magnification.
        reach: the radius in m that holds the light on the target.
        layout: of the light on the step, whose values are constants.
        ends_on_flux: whether polarised light is to arrive as flux amplitudes.
        completion: if polarised light is observed at its end, the step within that plane that finds Ez and H.
        tracks_power: whether a detector behind it needs all the arriving power.
        is_trained: whether its distance, its wavelength or its method needs a derivative.
    """

    source: PolarGrid
    target: PolarGrid
    spectrum: PolarGrid | None
    taper: Cutoff
    roll_off: Cutoff
    layout: Layout
    magnification: float = 1.0
    curvature: float | None = None
    reach: float = math.inf
    ends_on_flux: bool = False
    completion: "RingStep | None" = None
    tracks_power: bool = False
    is_trained: bool = False

    @property
    def error(self) -> float:
        return self.source.error


class RingRoute(ABC):
    """One way from a polar grid to another.

    It holds constants alone. Each run gives it the edge's method and distance, which may be trained or batched.

    Attributes:
        name: for the plan.
        is_served: whether it reaches the step's error.
        orders: of its last transform.
        terms: how many such transforms each of those takes.
    """

    name: str
    is_served = True
    terms = 1

    def __init__(self, step: RingStep) -> None:
        self.step, self.orders, self._tables = step, step.source.orders, Tables()

    @abstractmethod
    def apply(self, method: Any, field: Light, distance: Tensor) -> Light:
        """Return the light on the step's target."""

    @property
    @abstractmethod
    def _sizes(self) -> tuple[float, float]:
        """The `transform_size` of its first transform, if it has two, and of its last."""

    def seconds(self, members: int, is_first: bool = False) -> float:
        """Return the time of a run on two cores, with that of making the transforms if it `is_first`."""
        columns, (first, last) = members * (1 + self.step.layout.is_vector), self._sizes
        building = RING_COSTS.building * (1 + RING_COSTS.further_order * (len(self.orders) - 1)) * (first + last)
        values = len(self.step.source.orders) * first + len(self.orders) * self.terms * last
        return is_first * building + RING_COSTS.applying * columns * values + RING_COSTS.call

    @property
    def memory(self) -> float:
        """The bytes in which it works on one field."""
        return RING_COSTS.bytes * sum(self._sizes) * (2 + len(self.orders) * self.terms)

    @property
    def error(self) -> float:
        return self.step.error

    def renewed(self, method: Propagator, distance: Any) -> "RingRoute":
        """Return the route of the same step for an edge whose values have changed."""
        return method._on_rings(self.step, distance)  # type: ignore[no-any-return]

    def weighted(self, field: Light) -> Tensor:
        """Return the light's orders, [..., component, order, radius], tapered and times the areas of their rings."""
        source, data = self.step.source, field.components()

        def weights() -> Values:
            return source.areas * _fading(source.ring_radii(), self.step.taper, source.error).numpy()  # type: ignore[no-any-return]

        return source.to_orders(data) * self._tables.get("weights", weights, field.device, data.real.dtype)


class SpectralRoute(RingRoute):
    """A Hankel transform, a factor, and a Hankel transform back.

    Attributes:
        places: the radii at which the second transform is read.
    """

    def __init__(self, step: RingStep) -> None:
        super().__init__(step)
        assert step.spectrum is not None
        self.spectrum, self.places = step.spectrum, step.target.radii

    def to_spectrum(self, field: Light, chirp: Tensor | None = None) -> Tensor:
        """Return ∫ uₘ(r)·Jₘ(2πνr)·2πr·dr, [..., component, order, frequency], rolled off and times its rings' areas.

        The light is first multiplied by exp(−iπ·`chirp`·r²), for a chirp in 1/m², [..., 1, 1].
        """
        values = self.weighted(field)
        if chirp is not None:
            phase = -math.pi * chirp * self.step.source.ring_radii(field.device) ** 2
            values = values * per_component(phasor(phase), field)
        return self._transforms[0](values) * per_component(self._spectral_weights(field), field)

    def from_spectrum(self, spectrum: Tensor) -> Tensor:
        """Return the orders, [..., order, radius], at the `places`."""
        return self._transforms[1](spectrum)

    def sines(self, field: Light) -> Tensor:
        """Return sin θ in the light's medium of each frequency, [..., 1, frequency]."""
        return over_plane(field.wavelength_in_medium, field.device) * self.spectrum.ring_radii(field.device)

    @property
    def _sizes(self) -> tuple[float, float]:
        frequencies = self.spectrum.radii
        return transform_size(self.step.source.radii, frequencies), transform_size(frequencies, self.places)

    def _spectral_weights(self, field: Light) -> Tensor:
        def weights(wavelength: Tensor) -> Tensor:
            directions = over_plane(wavelength) * self.spectrum.ring_radii()
            return _fading(directions, self.step.roll_off, self.step.error) * torch.from_numpy(self.spectrum.areas)

        if field.wavelength.shape != (planned := self.step.layout.wavelength).shape:  # a chunk of the batch
            return weights(field.wavelength.detach()).to(field.device)
        return self._tables.get("spectral weights", lambda: weights(planned).numpy(), field.device)

    @functools.cached_property
    def _transforms(self) -> tuple[Hankel, Hankel]:
        source, frequencies = self.step.source, self.spectrum.radii
        return (
            hankel(source.radii, frequencies, source.orders, self.step),
            hankel(frequencies, self.places, self.orders, self.step),
        )


@dataclass(frozen=True)
class CrossRoute:
    """The routes of a separable step along x and y. It answers as a `RingRoute` does.

    Attributes:
        terms: of the target, that its light becomes.
    """

    routes: Sequence[RingRoute]
    target: Any
    terms: range
    name = "Fourier transforms along x and y"

    def apply(self, method: Any, field: Any, distance: Tensor) -> Light:
        def moved(term: Tensor) -> Tensor:
            *lines, pivot = field.grid.split(term)
            x, y = (
                route.apply(method, field.replace(line, grid=route.step.source), distance).components()[..., 0, :, :]
                for route, line in zip(self.routes, lines, strict=True)
            )
            return self.target.joined(x, y, pivot)  # type: ignore[no-any-return]

        samples = torch.cat([moved(term) for term in field.data.split(2, -2)], -2)
        others = 0, 0, 2 * self.terms.start, 2 * (self.target.terms - self.terms.stop)
        return field.replace(torch.nn.functional.pad(samples, others), grid=self.target)  # type: ignore[no-any-return]

    def seconds(self, members: int, is_first: bool = False) -> float:
        return sum(route.seconds(members * len(self.terms), is_first) for route in self.routes)

    @property
    def memory(self) -> float:
        return sum(route.memory for route in self.routes)

    @property
    def error(self) -> float:
        return self.routes[0].error

    @property
    def is_served(self) -> bool:
        return True

    def renewed(self, method: Propagator, distance: Any) -> "CrossRoute":
        """Its routes hold none of the edge's values."""
        return self


class OnRings(Propagator):
    """An edge's method, as it runs on polar grids. With no route, the light stays in its plane."""

    def __init__(self, method: Any, route: Any) -> None:
        super().__init__()
        self.method, self.route = method, route

    @property
    def takes_carriers(self) -> bool:
        return True

    @property
    def _carries_vectors(self) -> bool:
        return True

    def plan_step(self, source: Layout, distance: Tensor, to: Grid) -> Transfer:
        if self.route is None:
            return Transfer("same plane", 0.0, 0.0, 0.0)
        return Transfer(self.route.name, self.route.error, self.route.seconds(1), self.route.memory)

    def run_step(self, transfer: Transfer, field: Any, distance: Tensor, to: Grid) -> Any:
        return field if self.route is None else self.route.apply(self.method, field, distance)

    def measure_error(self, field: Any, distance: Tensor, result: Any) -> None:
        return None


def per_component(factor: Tensor, field: Light) -> Tensor:
    """Return a factor, [..., 1, radius], for arrays [..., component, order, radius] of the light's precision."""
    factor = factor.to(field.dtype if factor.is_complex() else field.dtype.to_real())
    return factor.unsqueeze(-3) if factor.ndim > 2 else factor


def transform_size(sources: Values, targets: Values) -> float:
    """Return the points of a Hankel transform and of its lattices, by which it is priced."""
    return 2 * (len(sources) + len(targets)) + lattice_length(sources[-1] * targets[-1])


def hankel(sources: Values, targets: Values, orders: range, step: RingStep) -> Hankel:
    """Return a transform for a step, which the plan before it may have made."""
    own = orders if step.source.dimensions == 2 else None
    return _hankel(sources, targets, own, step.error, step.layout.dtype, step.layout.device)


@shared
def _hankel(
    sources: Values, targets: Values, orders: range | None, error: float, dtype: torch.dtype, device: torch.device
) -> Hankel:
    kernels = functools.partial(bessel_table, orders) if orders else lambda x: np.stack([np.cos(x), np.sin(x)])
    return Hankel(sources, targets, kernels, error, torch.empty(0, dtype=dtype, device=device))


def _fading(places: Tensor, cutoff: Cutoff, error: float) -> Tensor:
    if cutoff is None:
        return torch.ones_like(places)
    return smooth_step((cutoff[1] - places) / (cutoff[1] - cutoff[0]), error)
