"""Thin elements that mix Ex and Ey by a Jones matrix."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Array, Element, Grid, LengthPair, VectorField
from optisys.contracts.factors import Symmetry
from optisys.fields.outlines import Cells
from optisys.fields.pixel_outlines import JonesCells
from optisys.plugin import (
    ArgumentError,
    Continuum,
    Kind,
    Layout,
    Light,
    Limit,
    Outline,
    brief,
    checks,
    convert,
    over_plane,
    phasor,
    ratio,
)
from optisys.runtime.cache import resident

from ..common.arguments import Rotation, SizePair
from ..common.pixels import Pixels, place_array
from ..common.placement import from_center
from ..common.polarization import Polarization, flux_limits, jones_vector, singular_point, state_symmetry

JonesMatrices = Annotated[
    Any,
    Kind(
        partial(convert, annotation=Array),
        "array or {file: name}",
        ("number", "string", "array", "object"),
        member_axes=4,
    ),
]


class JonesElement(Element):
    """The base of polarising elements. A subclass gives the `matrix`."""

    reads_transverse = True

    def matrix(self, grid: Grid, wavelength: Tensor) -> Tensor:
        """Return the Jones matrix, which broadcasts to [..., 2, 2, y, x]. The arguments are `transmission`'s."""
        raise NotImplementedError

    def forward(self, field: Any) -> Any:
        field.grid.require_even(type(self).__name__)
        return apply_jones(
            self.matrix(field.grid, over_plane(field.wavelength, field.device)), field, type(self).__name__
        )

    def _as_continuum(self, layout: Layout, cusps: tuple[Outline, ...], keeps_power: bool = False) -> Continuum:
        """Return that of a built-in matrix, which is uniform unless it has a singular point."""
        is_uniform = not cusps and type(self).__module__.startswith("optisys.")
        matrix = (
            self.matrix(Grid(1, 1.0), resident(over_plane(layout.wavelength), layout.device)) if is_uniform else None
        )
        return Continuum(self.forward, cusps, keeps_power=keeps_power, _jones=matrix)


def apply_jones(matrix: Tensor, field: Any, name: str) -> VectorField:
    """Return the field behind a Jones matrix, [..., 2, 2, y, x]."""
    return _polarised(name, field)._times_matrix(matrix)


def as_jones(pixels: Continuum, name: str) -> Continuum:
    """Return the continuum of some pixels, and of their rim, whose values are Jones matrices."""
    cells, *rims = pixels.outlines
    assert isinstance(cells, Cells)
    return Continuum(partial(_polarised, name), (JonesCells(cells), *rims), keeps_power=True)


def jones_limits(name: str, light: Light, pixels: Pixels) -> Iterator[Limit]:
    """Yield the checks of a given grid for pixels whose values are Jones matrices."""

    def mean_square() -> Tensor:
        matrix = pixels.values(light.grid, over_plane(light.wavelength, light.device))
        squares = pixels.placed((matrix.conj().unsqueeze(-3) * matrix.unsqueeze(-4)).sum(-5), light.grid)
        passed = light.components().conj() * apply_jones(squares, light, name).components()
        return ratio(passed.real.sum(-3), light.transverse_irradiance())

    if pixels.has_edges():
        widths = [high - low for low, high in pixels.support() or ()]
        yield checks.edge_limit(name, light, mean_square, min([*widths, pixels.finest_detail(light.grid)]))
    yield from pixels.limits(name, light)
    yield from flux_limits(name, light)


def _polarised(name: str, field: Any) -> VectorField:
    if not isinstance(field, VectorField):
        raise ArgumentError(
            f"{name} acts on polarisation, but the light is a scalar field. Give the source a polarization"
        )
    return field


def projector(state: Tensor) -> Tensor:
    """Return the Jones matrix that passes one state, [..., 2, y, x], and blocks the other."""
    return state.unsqueeze(-3) * state.conj().unsqueeze(-4)


def identity(device: torch.device) -> Tensor:
    """Return the Jones matrix of empty space."""
    return torch.eye(2, dtype=torch.complex128, device=device)[..., None, None]


class Polarizer(JonesElement):
    """An ideal polariser.

    Its Jones matrix is the projector p·p†, where p is the unit Jones vector of the state that passes. It acts on Ex and
    Ey, and needs a vector field.

    Args:
        axis: the state that passes: an angle from +x in rad, or any `polarization` of a source, such as `left`.
        center: the position (x, y) in m of the centre of a `radial` or `azimuthal` polariser.

    Example:
        >>> laser = el.Gaussian("1 mm", power="1 W", polarization="x")
        >>> beam = osy.System("500 nm", osy.Grid(32, "0.25 mm")).add("laser", laser)()["laser"]
        >>> print(f"{el.Polarizer('60 deg')(beam).power():.3f} W")  # Malus's law: cos² 60°
        0.250 W
    """

    batched_arguments = ("axis", "center")

    def __init__(self, axis: Polarization = 0.0, center: LengthPair = 0.0) -> None:
        super().__init__()
        self.axis, self.center = axis, center

    def matrix(self, grid: Grid, wavelength: Tensor) -> Tensor:
        return projector(jones_vector(self.axis, *from_center(grid, self.center, wavelength.device)))

    def _symmetry(self, layout: Layout) -> Symmetry:
        return state_symmetry(self.axis, self.center)

    def continuum(self, layout: Layout) -> Continuum | None:
        return self._as_continuum(layout, singular_point(self.axis, self.center))


class WavePlate(JonesElement):
    """An ideal wave plate, with the same retardance at every wavelength.

    Its Jones matrix is P + exp(iδ)·(1 − P), where P projects onto the fast axis. It acts on Ex and Ey, and needs a
    vector field.

    Args:
        retardance: δ in rad, the phase delay of the slow axis: `90 deg` for a quarter wave, `180 deg` for a half.
        axis: the fast axis: an angle from +x in rad, or any `polarization` of a source.
        center: the position (x, y) in m of the centre of a `radial` or `azimuthal` plate.

    Example:
        >>> laser = el.Gaussian("1 mm", polarization="x")
        >>> beam = osy.System("500 nm", osy.Grid(32, "0.25 mm")).add("laser", laser)()["laser"]
        >>> s0, s1, s2, s3 = el.WavePlate("90 deg", axis="-45 deg")(beam).stokes().sum((-2, -1))
        >>> print(f"{s3 / s0:.3f}")  # a quarter wave at 45° makes circular light
        1.000
    """

    batched_arguments = ("retardance", "axis", "center")

    def __init__(self, retardance: Rotation, axis: Polarization = 0.0, center: LengthPair = 0.0) -> None:
        super().__init__()
        self.retardance, self.axis, self.center = retardance, axis, center

    def matrix(self, grid: Grid, wavelength: Tensor) -> Tensor:
        device = wavelength.device
        fast = projector(jones_vector(self.axis, *from_center(grid, self.center, device)))
        return fast + phasor(over_plane(over_plane(self.retardance, device), device)) * (identity(device) - fast)

    def _symmetry(self, layout: Layout) -> Symmetry:
        return state_symmetry(self.axis, self.center)

    def continuum(self, layout: Layout) -> Continuum | None:
        return self._as_continuum(layout, singular_point(self.axis, self.center), keeps_power=True)


class JonesMask(JonesElement):
    """An array of pixels that each have their own Jones matrix.

    At each point it multiplies the column (Ex, Ey) by the 2 × 2 matrix of the pixel there. It is opaque outside the
    array, and needs a vector field.

    Args:
        values: the complex matrices, [2, 2, y, x], with the output component first; or [2, 2] for one matrix over the
            whole plane; or `{file: name}`.
        pitch: the spacing of the pixels in m, or (x, y). By default it is the grid's.
        center: the middle (x, y) of the array, in m. By default the grid's centre, or the axis if `pitch` is given.

    Example:
        >>> laser = el.Gaussian("1 mm", power="1 W", polarization="x")
        >>> beam = osy.System("500 nm", osy.Grid(32, "0.25 mm")).add("laser", laser)()["laser"]
        >>> behind = el.JonesMask([[0, 0], [0.5, 0]])(beam)  # Ey = Ex / 2, and Ex = 0
        >>> print(f"{behind.grid.integrate(behind.stokes())[1]:.3f} W")  # S1 = |Ex|² − |Ey|²
        -0.250 W
    """

    batched_arguments = ("values",)

    def __init__(self, values: JonesMatrices, pitch: SizePair = None, center: LengthPair = None) -> None:
        super().__init__()
        if values.shape != (2, 2) and values.shape[-4:-2] != (2, 2):
            raise ArgumentError(f"values: expected the shape [2, 2, y, x] or [2, 2], but got {brief(values)}", "values")
        self.values, self.pitch, self.center = values, pitch, center

    def matrix(self, grid: Grid, wavelength: Tensor) -> Tensor:
        values: Tensor = self.values.to(wavelength.device, torch.complex128)
        return values[..., None, None] if values.ndim == 2 else place_array(values, self.pitch, self.center, grid)

    def limits_for(self, light: Light) -> Iterable[Limit]:
        return jones_limits(type(self).__name__, light, self._pixels) if self.values.ndim > 2 else ()

    @property
    def _pixels(self) -> Pixels:
        def values(_: Grid, wavelength: Tensor) -> Tensor:
            return self.values.to(wavelength.device, torch.complex128)  # type: ignore[no-any-return]

        return Pixels(values, self.pitch, self.center, self.values.shape[:-3:-1])

    def continuum(self, layout: Layout) -> Continuum | None:
        if self.values.ndim == 2:
            return self._as_continuum(layout, ())
        pixels = self._pixels.continuum(layout, layout.wavelength)
        return pixels and as_jones(pixels, type(self).__name__)
