"""What all sources share: a profile with a power, a place and a direction."""

import math
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import torch
from torch import Tensor

from optisys import Element, Field, LengthPair, Power, VectorField
from optisys.contracts.aplanatic import turned_with_rays
from optisys.contracts.factors import Symmetry
from optisys.fields.polar.grid import PolarGrid
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Layout,
    Light,
    constant,
    format_si,
    over_plane,
    ratio,
    real,
    root,
    span,
    split_pair,
    squared_magnitude,
    warn,
)

from ..common.arguments import Box, Rotation, SlantPair, Slope
from ..common.coverage import is_round
from ..common.factors import Slopes, Tilt, tilt_slopes
from ..common.placement import box_around, from_center, is_upright, is_zero, turned
from ..common.polarization import (
    Polarization,
    Seeder,
    Seeding,
    flux_of_wave,
    is_uniform,
    jones_vector,
    seed,
    seeded_wave,
    singular_point,
)
from .direction import rotation_to, turned_beam
from .grid_checks import cut_warnings

RIM_AMPLITUDE = 0.02
"""Of the peak, where a smooth beam ends for the check of a given grid."""

_NOTICEABLE_NARROWING = 0.01


class Source(Element):
    """The base class of sources. A subclass implements `profile`, which is then scaled to `power` and tilted.

    Args:
        power: in W, of the whole beam. In a system with all its grids and no `tolerance`, the power on the source's
            grid.
        center: the position (x, y) of the beam, in m.
        tilt: the angles (x, y) of the beam from the z axis, in rad, in the medium. Positive angles point toward +x and
            +y. A single value sets both.
        rotation: the angle of the profile about its centre, in rad, from +x toward +y.
        polarization: makes the light a vector field: `x`, `y`, an angle from +x, `left` or `right` (circular), a Jones
            vector such as `[1, 1j]`, `radial` or `azimuthal`. A list of uniform states, such as `[x, y]`, is a batch.
            By default the light is scalar.
        seeding: how a polarised profile is made to obey Maxwell's equations. `transverse` takes it as Ex and Ey; `a`
            and `f` take it as the magnetic or the electric vector potential; `symmetric` is the mean of those two.
        incoherent: if true, this light does not interfere with that of other sources, and the irradiances add.
        direction: in place of `tilt`, turns the beam as a whole toward those angles, with its polarisation. A `tilt` is
            a phase ramp on the same footprint, so it narrows the beam by cos θ, and warns past 1 %.
    """

    inputs = ()
    batched_arguments: ClassVar[tuple[str, ...]] = ("power", "center", "tilt", "rotation", "polarization", "direction")
    direction: Any = (0.0, 0.0)  # for a source that was pickled without one
    _is_flat = False  # it is uniform within its outline, so that turning it only stretches that
    _can_turn = False
    _has_edges: Any = False  # with no grid, its light has a rim or a singular point, and is no smooth beam
    _has_mode_axis: Any = False  # its profile is [mode, 1, y, x]

    def __init__(
        self,
        power: Power = 1.0,
        center: LengthPair = 0.0,
        tilt: SlantPair = 0.0,
        rotation: Rotation = 0.0,
        polarization: Polarization = None,
        seeding: Seeding = "transverse",
        incoherent: bool = False,
        direction: SlantPair = 0.0,
    ) -> None:
        super().__init__()
        self.power, self.center, self.tilt, self.rotation = power, center, tilt, rotation
        self.polarization, self.seeding, self.incoherent = polarization, seeding, incoherent
        self.direction = direction
        self._slant()

    def profile(self, blank: Field) -> Tensor:
        """Return the amplitude on the grid of `blank`, [..., y, x], at any scale and without the tilt."""
        raise NotImplementedError

    def forward(self, field: Field) -> Any:
        field.grid.require_even("a source")
        if self._is_turned and not self._is_flat:
            light = self._turned(field.layout).smooth(field)  # type: ignore[misc]
            return self._with_its_power(light)
        return self._shine(field, tilt_slopes(field, *self._slant()))

    def output_layout(self, layout: Layout) -> Layout:
        return layout.replace(is_vector=self.polarization is not None)

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        tilt, own = tilt_slopes(layout, *self._slant()), self._profile_slope(layout)

        def slope(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
            along_x, along_y = own(x, y) if own else (0, 0)
            return tilt[0] + along_x, tilt[1] + along_y

        return {type(self).__name__ if own else f"the tilt of {type(self).__name__}": slope}

    def continuum(self, layout: Layout) -> Continuum | None:
        """A subclass that runs with no grid gives this by way of `_as_continuum`."""
        return None

    def warnings_for(self, layout: Layout) -> Iterable[str]:
        box = None if self._is_turned and not self._is_flat else self.bounds()
        return () if box is None else cut_warnings(type(self).__name__, self._irradiance, box, layout)

    def _irradiance(self, blank: Field) -> Tensor:
        irradiance = self.profile(blank).abs() ** 2
        return irradiance.sum(-4) if self._has_mode_axis else irradiance

    def bounds(self) -> Box | None:
        """Return the box that holds all but a trace of the power, if the beam has an end of its own."""
        return None

    def _as_continuum(
        self, layout: Layout, profile: Callable[[Field], Tensor], area: Any, **parts: Any
    ) -> Continuum | None:
        """Return the source whose amplitude is a smooth `profile` within its outlines, with ∫|·|² = `area`."""
        if self._is_turned and not self._is_flat:
            return self._turned(layout)
        slope = next(iter(self.slopes_for(layout).values()))
        parts = {"slope": slope, "power": self.power} | parts
        parts["outlines"] = (*parts.get("outlines", ()), *singular_point(self.polarization, self.center))

        def shine(blank: Field) -> Any:
            slopes = tilt_slopes(blank, *self._slant())
            self._check_tilt()
            data = profile(blank) * (over_plane(real(self.power, "cpu") / area, blank.device)).sqrt()
            data = Tilt(self._middle(blank), slopes).times(data, blank.grid)
            field = blank.replace(data.to(blank.dtype).expand(*data.shape[:-2], *blank.grid.shape))
            return field if self.polarization is None else self._polarised(field)

        if self.polarization is None or "spread" not in parts:
            return Continuum(shine, **parts)
        # Its flux is found on a grid that holds the whole beam. A polar grid is only for a beam too wide to need that.
        return Continuum(
            lambda blank: (shine if isinstance(blank.grid, PolarGrid) else self.forward)(blank), is_local=False, **parts
        )

    def _symmetry_of(self, *sizes: Any, is_separable: bool = True) -> Symmetry:
        """Return the symmetry of a profile of order 0 that is round if each of these pairs is."""
        if self._is_turned:
            return Symmetry()
        if is_round(*sizes) and is_zero(self.tilt):
            return Symmetry(self.center, is_separable=is_separable)
        is_upright_or_round = is_round(*sizes) or is_upright(self.rotation)
        return Symmetry(is_separable=is_separable and is_upright_or_round, degree=1 if is_round(*sizes) else 2)

    def _polarised(self, profile: Field) -> VectorField:
        """Return a profile as Ex and Ey, scaled so that a plane wave of its tilt has the profile's irradiance."""
        state = jones_vector(self.polarization, *from_center(profile.grid, self.center, profile.device))
        x, y = (over_plane(angle, profile.device).sin() for angle in self._slant())
        seeded = self._turned_state(state) if self._is_turned else seeded_wave(state, x, y, self.seeding)
        scale = root(ratio(real(1.0, profile.device), flux_of_wave(seeded, x, y)))
        state = (state if self._finish() else seeded) * scale.unsqueeze(-3)
        return VectorField.like(profile, profile.data.unsqueeze(-3) * state.to(profile.dtype))

    def _finish(self) -> Seeder | None:
        is_seeded = self.polarization is not None and self.seeding != "transverse" and not self._is_turned
        return Seeder(self.seeding) if is_seeded and self._has_edges else None

    @property
    def _is_turned(self) -> bool:
        return not is_zero(self.direction)

    def _slant(self) -> tuple[Any, Any]:
        """Return the angles of the beam's axis."""
        if not self._is_turned:
            return split_pair(self.tilt)
        if not is_zero(self.tilt):
            raise ArgumentError("tilt and direction both point the beam. Give one of them", "direction")
        if not (self._can_turn and is_uniform(self.polarization)):
            raise ArgumentError(
                "direction: only plane waves, flat tops and Gaussian modes of uniform polarisation can be turned. "
                "Give this source a tilt",
                "direction",
            )
        rotation_to(self.direction)
        return split_pair(self.direction)

    def _turned(self, layout: Layout) -> Continuum:
        self._slant()
        own = self._with_values({"direction": (0.0, 0.0), "center": (0.0, 0.0)}).continuum(layout)
        if own is None:
            raise ArgumentError("direction: a beam with a profile of its own cannot be turned. Give it a tilt")
        return turned_beam(own, layout, self.center, self.direction)

    def _turned_state(self, state: Tensor) -> Tensor:
        x, y, z = (over_plane(part, state.device) for part in rotation_to(self.direction)[..., 2].unbind(-1))
        return turned_with_rays(state, x, y, z)

    def _check_tilt(self) -> None:
        sine = min(math.hypot(*(span(real(angle).sin().abs())[1] for angle in split_pair(self.tilt))), 1)
        if self._can_turn and self.bounds() and (narrowing := 1 - math.sqrt(1 - sine**2)) > _NOTICEABLE_NARROWING:
            warn(
                f"a tilt keeps the footprint on the source's plane, so this beam is {100 * narrowing:.2g} % narrower "
                "across its own axis. To turn the beam as a whole, give these angles as its direction"
            )

    def local(self, blank: Field) -> tuple[Tensor, Tensor]:
        """Return the coordinates along the profile's own axes."""
        return turned(*from_center(blank.grid, self.center, blank.device), self.rotation)

    def check_waist(self, blank: Field, waists: Any, order: int) -> None:
        """Warn if a Gaussian mode of this order is too fine for the grid."""
        for waist, axis in zip(split_pair(waists), blank.grid.axes, strict=True):
            finest = span(waist)[0] / math.sqrt(order / 2 + 1)
            if axis.samples > 1 and axis.pitch > finest and axis.band is None:
                warn(
                    f"the waist of {type(self).__name__} is under-sampled by a pitch of {format_si(axis.pitch)}. "
                    f"Leave the grids out, or use a pitch of at most {format_si(finest / 2, digits=3)}"
                )
                return

    def _middle(self, blank: Field) -> Any:
        """Return where the profile's centre is."""
        return self.center

    def _profile_slope(self, layout: Layout) -> Slope | None:
        """Return the gradient of the profile's own phase, if it has a known one."""
        return None

    def count_modes(self) -> int:
        return int(self.incoherent)

    def _summed(self, power: Tensor) -> Tensor:
        return power.sum(-2, keepdim=True) if self._has_mode_axis else power

    def _shine(self, blank: Field, slopes: Slopes) -> Any:
        self._check_tilt()
        profile = self.profile(blank)
        profile = profile.expand(*profile.shape[:-2], *blank.grid.shape)
        power = blank.grid.integrate(squared_magnitude(profile) if profile.is_complex() else profile**2)
        power = self._summed(power)
        self._require_light(power, blank)
        data = profile * (over_plane(self.power, blank.device) / over_plane(power)).sqrt()
        field = blank.replace(Tilt(self._middle(blank), slopes).times(data, blank.grid).to(blank.dtype))
        if self.polarization is None:
            return field
        state = jones_vector(self.polarization, *from_center(blank.grid, self._middle(blank), blank.device))
        vector = (
            seed(field, self._turned_state(state), "transverse")
            if self._is_turned
            else seed(field, state, self.seeding)
        )
        return self._with_its_power(vector)

    def _with_its_power(self, light: Light) -> Light:
        self._require_light(power := self._summed(light.power()), light)
        scale = (over_plane(self.power, light.device) / over_plane(power)).sqrt()
        return light.scaled(scale.view(scale.shape[:-2]))

    def _require_light(self, power: Tensor, light: Light) -> None:
        if not power.is_meta and not bool(constant(power > 0).all()):
            raise ArgumentError(
                f"{type(self).__name__} has no light on its grid, {light.grid}. Check its centre and size"
            )


def mode_bounds(waists: tuple[Any, Any], orders: tuple[int, int], center: Any, rotation: Any) -> dict[str, Any]:
    """Return the `extent` and the `spread` of a Gaussian mode. Past √order waists, it falls as a Gaussian."""
    angle = constant(real(rotation, "cpu"))

    def projected(error: float, power: int) -> list[float]:
        first, second = (
            (math.sqrt(-math.log(error)) + math.sqrt(order) / 2 + order / (4 + 2 * math.sqrt(order)))
            * constant(real(waist)) ** power
            for waist, order in zip(waists, orders, strict=True)
        )
        pairs = ((angle.cos(), angle.sin()), (angle.sin(), angle.cos()))
        return [span(torch.hypot(first * a, second * b))[1] for a, b in pairs]

    return {
        "extent": lambda error: box_around(center, tuple(2 * reach for reach in projected(error, 1))),
        "spread": lambda error: tuple(reach / math.pi for reach in projected(error, -1)),
    }
