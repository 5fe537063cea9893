"""A detector for what trapped atoms feel."""

import dataclasses
import math
import re
from typing import Annotated, Any

import scipy.constants
import torch
from torch import Tensor

from optisys import Array, LengthPair, VectorField
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Kind,
    Layout,
    Light,
    brief,
    constant,
    convert,
    ratio,
    real,
    root,
    span,
    squared_magnitude,
)

from ..common.arguments import Number, NumberPair, Size, SizePair, SlantPair
from ..common.patterns import Pattern
from ..common.polarization import Polarization
from .local_field import Derivatives, LocalField
from .site_array import SiteArray
from .sites import SiteList
from .windows import Window

_ATOMIC_UNIT = scipy.constants.value("atomic unit of electric polarizability")
_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
_CURVATURE_SLACK, _WIDEST_TRAP = 10, 0.3e-3  # curvatures are held to this many tolerances, up to this width in m
_MOST_STEPS, _LONGEST_STEP, _SETTLED, _FLATTEST = 10, 0.3, 1e-3, 0.05  # of the search for a peak, in its reach


def _to_axis(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in _AXES:
        return value.strip().lower()
    vector = None if isinstance(value, str) else convert(value, Array)
    if vector is None or vector.shape != (3,) or vector.is_complex() or not bool(constant(vector).any()):
        raise ArgumentError(f"expected x, y, z or a direction of three real numbers, but got {brief(value)}")
    return vector


def _to_polarizability(value: Any) -> Any:
    if isinstance(value, str) and (found := re.fullmatch(r"(.*?)\s*a\.?u\.?\s*", value)):
        return convert(found[1], Number) * _ATOMIC_UNIT
    if max(map(abs, span(value := convert(value, Number)))) > 1e-20:
        raise ArgumentError("a bare polarizability is in C·m²/V. For atomic units, write '286 au'")
    return value


def _to_mass(value: Any) -> Any:
    if span(mass := Kind.quantity("mass", positive=True).convert(value))[1] >= 1:
        raise ArgumentError("a bare mass is in kg. For atomic mass units, write '88 u'")
    return mass


Direction = Annotated[Any, Kind(_to_axis, "x, y, z or three numbers", ("string", "array"))]
Polarizability = Annotated[Any, Kind(_to_polarizability, "C·m²/V, or as '286 au'")]
Mass = Annotated[Any, Kind(_to_mass, "mass, such as '88 u'", dimension="mass")]


class TrapArray(SiteArray):
    """A `site_array` for atoms, which feel the intensity I = n·ε₀·c·|E|²/2 at a point, and not the flux through a disc.

    It adds these metrics for each site, whose axes come first: `intensities`, I in W/m² at the site's point, or |u|²
    for scalar light; `curvatures`, −∂²I/∂x², −∂²I/∂y² and −∂²I/∂z² there, in W/m⁴; and `offsets`, (x, y, z) in m from
    the site to the nearest peak of I, or to the nearest minimum if the `polarizability` is negative. That is sought
    within the `radius` and about a Rayleigh range, and an offset of that size is only a bound. `uniformity` and
    `crosstalk_db` are those of the intensities, and `wgs` evens them.

    Polarised light adds `polarization_fractions`, the parts of I that drive σ⁻, π and σ⁺ transitions, and
    `polarization_gradients`, [fraction, axis] in 1/m. The Jones vector (1, i) is σ⁺ about z.

    Args:
        quantization_axis: `x`, `y`, `z` or a direction.
        targets: the relative depth that each site should have, [y, x] or [site]. `uniformity` is then that of the
            intensities over these, and `wgs` aims at them.
        polarizability: the real scalar α, in C·m²/V or as `286 au`. It adds `depths`, α·I / (2·n·ε₀·c·k_B) in K.
        mass: in kg or as `88 u`. With α it adds `frequencies`, (x, y, z) in Hz, from the curvatures. They are 0 along
            an axis that does not confine.

    The other arguments are those of `SiteArray`.

    Example:
        >>> traps = el.TrapArray([[0, 0]], radius="10 um", polarizability="286 au", mass="88 u")
        >>> system = osy.System("813 nm").add("beam", el.Gaussian("10 um", power="100 mW")).add("traps", traps)
        >>> metrics = system.connect("beam", "traps")().metrics["traps"]
        >>> depth, radial = metrics["depths"][0], metrics["frequencies"][0, 0]  # U, and √(4U / mw²) / 2π
        >>> print(f"{depth * 1e6:.1f} µK, {radial / 1e3:.2f} kHz")
        41.0 µK, 1.98 kHz
    """

    _compared = "intensities"

    def __init__(
        self,
        sites: SiteList,
        pitch: SizePair = None,
        radius: Size = None,
        lit: Pattern = "all_on",
        magnification: NumberPair = 1.0,
        center: LengthPair = 0.0,
        polarization: Polarization = None,
        window: Window = None,
        tilt: SlantPair = None,
        quantization_axis: Direction = "z",
        targets: Array = None,
        polarizability: Polarizability = None,
        mass: Mass = None,
    ) -> None:
        super().__init__(sites, pitch, radius, lit, magnification, center, polarization, window, tilt)
        if tilt is not None:
            raise ArgumentError("tilt: traps are points in a volume. List them as [x, y, defocus]", "tilt")
        if mass is not None and polarizability is None:
            raise ArgumentError("mass: trap frequencies need the polarizability too. Give it", "mass")
        if any(item is not None and real(item).ndim for item in (polarizability, mass)):
            raise ArgumentError("polarizability and mass cannot be batched. Give one value for each")
        self.lit, self.quantization_axis, self.targets = lit, quantization_axis, targets
        self.polarizability, self.mass = polarizability, mass
        self._targets()

    def continuum(self, layout: Layout) -> Continuum | None:
        found, radius = super().continuum(layout), span(self.radius)[1]
        return found and dataclasses.replace(
            found, depth=max(found.depth, radius), overhang=2 * radius, _checked=self._curvatures
        )

    def reads_irradiance_alone(self) -> bool:
        return False

    def _targets(self) -> Tensor | None:
        if self.targets is None:
            return None
        is_lit = self.lit_sites()
        if self.targets.is_complex() or self.targets.squeeze().shape != is_lit.squeeze().shape:
            raise ArgumentError(
                f"targets: expected real numbers of the sites' shape {tuple(is_lit.shape)}, not {brief(self.targets)}",
                "targets",
            )
        targets = real(self.targets, "cpu").reshape(is_lit.shape)
        if bool((constant(targets)[is_lit] <= 0).any()):
            raise ArgumentError("targets: a lit site needs a depth above zero. Switch it off in `lit`", "targets")
        return targets

    def _levels(self, field: Light) -> Tensor:
        points = self._points(field)
        values = LocalField(field._as_field(), points).at(points.to(field.device)).value
        return self._by_site(field.total(squared_magnitude(values).sum(-2), 1), 0)

    def _site_metrics(self, field: Light) -> dict[str, Tensor]:
        field, points = field._as_field(), self._points(field)
        components = LocalField(field, points, orders=3).at(points.to(field.device))
        intensity = _intensity(field, components, keep_axes=False)
        curvatures = -intensity.hessian.diagonal(0, -2, -1)
        metrics = {"intensities": intensity.value, "curvatures": curvatures}
        metrics["offsets"] = field.total(self._offsets(field, points), 2)
        if isinstance(field, VectorField):
            metrics |= self._fractions(field, components, intensity)
        if self.polarizability is not None:
            index = real(field.index, field.device)
            index = index.mean() if field._mixture.weights is not None else index
            energy = real(self.polarizability, field.device) / (
                2 * index * scipy.constants.epsilon_0 * scipy.constants.c
            )
            metrics["depths"] = energy[..., None] * intensity.value / scipy.constants.k
            if self.mass is not None:
                stiffness = energy[..., None, None] * curvatures
                metrics["frequencies"] = root(stiffness.clamp(min=0) / real(self.mass, field.device)) / (2 * math.pi)
        return {name: self._by_site(values, values.ndim - intensity.value.ndim) for name, values in metrics.items()}

    def _points(self, field: Light) -> Tensor:
        """Return the sites' (x, y, z), [site, 3], on the CPU."""
        x, y, z = self._sites_on(field.grid)
        return torch.stack(torch.broadcast_tensors(x, y, real(0.0) if z is None else z), -1).flatten(0, 1)

    def _by_site(self, values: Tensor, trailing: int) -> Tensor:
        return values.unflatten(-1 - trailing, self.lit_sites().shape)  # type: ignore[no-any-return]

    def _curvatures(self, field: Light) -> tuple[Tensor, Tensor]:
        """Return them for the planner, with the size that their error is relative to."""
        field, points = field._as_field(), self._points(field)
        value, _, hessian = _intensity(field, LocalField(field, points, orders=3).at(points.to(field.device)), False)
        curvatures = hessian.diagonal(0, -2, -1)
        brightest = value.amax(-1, keepdim=True)[..., None] / _WIDEST_TRAP**2
        return curvatures, _CURVATURE_SLACK * (curvatures.abs().amax(-2, keepdim=True) + brightest)

    def _offsets(self, field: Light, points: Tensor) -> Tensor:
        """Climb ln I, or descend I, by Newton's method. The last step alone is differentiated, which is exact there."""
        local, points = LocalField(field, points, span(self.radius)[1]), points.to(field.device)
        reach = real([span(self.radius)[1]] * 2 + [local.room], field.device)
        is_repelled = self.polarizability is not None and span(self.polarizability)[0] < 0
        is_lit = self.lit_sites().flatten().to(field.device)

        def step(offsets: Tensor) -> Tensor:
            value, gradient, hessian = _intensity(field, local.at(points + offsets * reach), keep_axes=True)
            hessian = hessian * reach * reach[:, None]
            scale = -_FLATTEST * hessian.detach().abs().amax((-2, -1)) if is_repelled else value
            gradient = ratio(gradient, scale[..., None]) * reach
            outer = gradient[..., None] * gradient[..., None, :] * (not is_repelled)
            bend = (outer - ratio(hessian, scale[..., None, None])).nan_to_num()
            shift = (_FLATTEST - torch.linalg.eigvalsh(bend.detach())[..., :1, None]).clamp(min=0)
            bend = bend + shift * torch.eye(3, device=field.device)
            change = torch.linalg.solve_ex(bend, gradient[..., None]).result[..., 0].nan_to_num()
            return (offsets + change / (change.abs().amax(-1, keepdim=True) / _LONGEST_STEP).clamp(min=1)).clamp(-1, 1)  # type: ignore[no-any-return]

        offsets = torch.zeros_like(points)
        with torch.no_grad():
            for _ in range(0 if points.is_meta else _MOST_STEPS):
                before, offsets = offsets, step(offsets).detach()
                if span(((offsets - before).abs().amax(-1) * is_lit).nan_to_num())[1] < _SETTLED:
                    break
        return step(offsets) * reach

    def _fractions(self, field: Light, components: Derivatives, intensity: Derivatives) -> dict[str, Tensor]:
        axis = real(_AXES.get(self.quantization_axis, self.quantization_axis), "cpu")
        axis = axis / axis.norm()
        across = torch.linalg.cross(axis, torch.eye(3, dtype=torch.float64)[int(constant(axis).abs().argmin())])
        circular = (across + 1j * torch.linalg.cross(axis, across)) / (math.sqrt(2) * across.norm())
        basis = torch.stack([circular, axis + 0j, circular.conj()]).to(field.device)  # the conjugates of σ⁻, π and σ⁺
        turned = (
            torch.tensordot(basis, part.movedim(-2 - n, 0), 1).movedim(0, -2 - n) for n, part in enumerate(components)
        )
        parts = Derivatives(*turned).squared()
        values, gradients = field.total(parts.value, 2).mT, field.total(parts.gradient, 3).transpose(-3, -2)
        fractions = ratio(values, intensity.value[..., None])
        changes = gradients - fractions[..., None] * intensity.gradient[..., None, :]
        return {
            "polarization_fractions": fractions,
            "polarization_gradients": ratio(changes, intensity.value[..., None, None]),
        }


def _intensity(field: Light, components: Derivatives, keep_axes: bool) -> Derivatives:
    return Derivatives(
        *(field.total(part.sum(-2 - n), 1 + n, keep_axes) for n, part in enumerate(components.squared()))
    )
