"""The phase of a pixelated device: an array, or a recipe that is worked out once the device's cells are known."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import torch
from torch import Tensor

from optisys import Angle, Array, Grid, Length, LengthPair, Wavelength
from optisys.plugin import (
    ArgumentError,
    Axis,
    Count,
    DataFile,
    Kind,
    brief,
    checks,
    convert,
    fold_keys,
    format_si,
    real,
    span,
    split_pair,
    suggest,
    warn,
)

from ..common.arguments import CountPair, Positive, Rotation, Seed, Size, SizePair
from ..lenses.diffractive import DiffractivePhase
from ..lenses.prescription import Diffractive, EvenSeries
from ..optics.lenses import require_power
from .gerchberg_saxton import design_spots, missed_powers
from .picture_design import checked_picture, picture_behind_lens
from .tiles import LensPhase

_TYPES = ("object", "array", "number", "string")


class RecipeContext(NamedTuple):
    """What a recipe needs to know: the device's cells about its centre, the grid's pitch, and the light."""

    cells: Grid
    grid_pitch: tuple[float, float]
    wavelengths: tuple[float, ...]
    medium: float

    def wavelength(self, chosen: Any, index: Any = None) -> float:
        """Return the design wavelength in the medium."""
        options = self.wavelengths if chosen is None else real(chosen).flatten().tolist()
        if len(options) != 1:
            raise ArgumentError("phase: a design is for one wavelength. Give its recipe a 'wavelength'", "phase")
        return float(options[0]) / (self.medium if index is None else span(index)[0])

    def lens(
        self, focal_length: Any, wavelength: Any = None, index: Any = None, center: tuple[float, float] = (0.0, 0.0)
    ) -> LensPhase:
        """Return the phase of the recipe `lens`, if the cells can make it."""
        require_power(focal_length)
        design = LensPhase(float(real(focal_length).detach()), self.wavelength(wavelength, index), center)
        sines = [axis.reach / math.hypot(axis.reach, design.focal_length) for axis in self.cells.axes]
        self.require_reach([sine / design.wavelength for sine in sines], "the focus from the rim")
        return design

    def require_reach(self, frequencies: list[float], what: str) -> None:
        """Refuse light steeper than the cells can steer, and warn of light steeper than the grid holds."""
        for frequency, axis, pitch in zip(frequencies, self.cells.axes, self.grid_pitch, strict=True):
            if axis.samples > 1 and 2 * frequency * axis.pitch > 1:
                raise ArgumentError(
                    f"phase: cells of {format_si(axis.pitch)} cannot steer light to {what}. "
                    f"Use cells of at most {format_si(0.5 / frequency, digits=3)}, or a longer focal length",
                    "phase",
                )
            if axis.samples > 1 and 2 * frequency * pitch > checks.NYQUIST_LIMIT:
                warn(
                    f"the phase that steers light to {what} is under-sampled by a pitch of {format_si(pitch)}. "
                    "Leave the grids out, or use a pitch of at most "
                    f"{format_si(0.495 * checks.NYQUIST_LIMIT / frequency, digits=3)}"
                )


def wgs(
    self: RecipeContext,
    pitch: SizePair,
    focal_length: Length,
    sites: CountPair = None,
    seed: Seed = 0,
    weights: Array = None,
    center: LengthPair = 0.0,
    iterations: Count = 200,
    wavelength: Wavelength = None,
    picture: Array = None,
) -> Tensor:
    """A lattice of spots, or a `picture`, behind an ideal lens. `weights`, [y, x], are the spots' peaks."""
    require_power(focal_length)
    if (sites is None) == (picture is None) or not (picture is None or weights is None):
        raise ArgumentError("phase: wgs needs either 'sites', with any weights, or a 'picture'", "phase")
    if picture is not None:
        weights, sites = checked_picture(picture), picture.shape[::-1]
    scale = self.wavelength(wavelength) * float(focal_length)
    lattice = zip(split_pair(sites), split_pair(pitch), split_pair(center), strict=True)
    fx, fy = (Axis(count, float(step), float(middle)).coordinates() / scale for count, step, middle in lattice)
    self.require_reach([float(fx.abs().max()), float(fy.abs().max())], "the outer spots")
    shape = (len(fy), len(fx))
    powers = torch.ones(shape, dtype=torch.float64) if weights is None else real(weights.detach(), "cpu")
    powers = powers.reshape(shape) if powers.ndim == 1 and 1 in shape and len(powers) == max(shape) else powers
    if powers.shape != shape or powers.min() < 0 or powers.max() == 0:
        raise ArgumentError(f"phase: weights must be {shape} powers as [y, x], none negative and not all zero", "phase")
    # A cell that is wider than a sample dims the outer spots, so they are asked to be brighter.
    x_dimming, y_dimming = (
        (torch.sinc(f * max(axis.pitch, step)) / torch.sinc(f * step)) ** 2
        for f, axis, step in zip((fx, fy), self.cells.axes, self.grid_pitch, strict=True)
    )
    powers = powers / torch.outer(y_dimming, x_dimming)
    if picture is not None:
        return picture_behind_lens(self.cells.x, self.cells.y, fx, fy, powers, seed, iterations)
    phase = design_spots(self.cells.x, self.cells.y, fx, fy, powers, seed, iterations).clone()
    if weights is not None and (missed := missed_powers(phase, self.cells, fx, fy, powers)) > 2 * checks.NOTICEABLE:
        warn(
            f"wgs sets the spots' peaks, and here their powers miss the weights by up to {100 * missed:.2g} %. To set "
            "the powers, optimise the phase for the site_powers of a site_array"
        )
    return phase


def lens(self: RecipeContext, focal_length: Length, wavelength: Wavelength = None, index: Positive = None) -> Tensor:
    """A hyperbolic lens, for a medium of this `index`; by default the system's."""
    return self.lens(focal_length, wavelength, index)(*self.cells.coordinates())


def diffractive(
    self: RecipeContext,
    coefficients: EvenSeries = None,
    order: int = 1,
    period: Size = None,
    rotation: Rotation = None,
    wavelength: Wavelength = None,
) -> Tensor:
    """The phase that a lens's surface has with these keys. Pillars are picked for the `wavelength`."""
    given = {"coefficients": coefficients, "order": order, "period": period, "rotation": rotation}
    keys = convert({key: value for key, value in given.items() if value is not None}, Diffractive)
    phase = DiffractivePhase.of({"diffractive": keys}, real(math.tau))
    assert phase is not None
    lines = (torch.stack([self.cells.x, 0 * self.cells.x], -1), torch.stack([0 * self.cells.y, self.cells.y], -1))
    steepest = [span(phase.path(line)[1][:, axis].abs())[1] / math.tau for axis, line in enumerate(lines)]
    self.require_reach(steepest, "where this phase sends it")
    return phase.path(torch.stack(torch.broadcast_tensors(*self.cells.coordinates()), -1))[0][..., 0].detach()


RECIPES: dict[str, Callable[..., Tensor]] = {"wgs": wgs, "lens": lens, "diffractive": diffractive}


def wgs_through(
    through: str,
    seed: Seed = 0,
    weights: Array = None,
    iterations: Count = 50,
    overrides: dict[str, Any] | None = None,
    picture: Array = None,
) -> None:
    """Spots on the lit sites of that `site_array`, or a `picture` on that detector's grid, through the system."""


def keys_through(phase: Any) -> dict[str, Any] | None:
    """Return all the keys of `wgs_through`, if a phase is that recipe."""
    is_through = isinstance(phase, dict) and "through" in phase.get("wgs", ())
    return convert(phase["wgs"], wgs_through) if is_through else None


def phase_from_recipe(recipe: dict[str, dict[str, Any]], setting: RecipeContext) -> Tensor:
    """Return the phase of a recipe, [y, x]."""
    ((name, arguments),) = recipe.items()
    return RECIPES[name](setting, **convert(arguments, RECIPES[name]))


def _to_angles(value: Any) -> Tensor:
    keys = fold_keys(value) if isinstance(value, dict) else {}
    if "scale" not in keys and DataFile.is_picture(keys.get("file")):
        raise ArgumentError("a picture does not say which angle is white. Add it, as in {file: name, scale: 360 deg}")
    if "scale" in keys:
        value = keys | {"scale": convert(keys["scale"], Rotation)}
    is_array = isinstance(value, dict | list | tuple | complex) or hasattr(value, "ndim")
    angles = convert(value if is_array else convert(value, Angle), Array)
    if angles.is_complex():
        raise ArgumentError("expected radians, but got complex values. A mask takes those")
    return angles  # type: ignore[no-any-return]


def _to_phase(value: Any) -> Any:
    if isinstance(value, dict) and "file" not in map(str.lower, map(str, value)):
        name = str(next(iter(value), "")).lower()
        if len(value) != 1 or name not in RECIPES:
            raise ArgumentError(f"expected an array, a file or one recipe. {suggest(name, [*RECIPES, 'file'])}")
        (arguments,) = value.values()
        if not isinstance(arguments, dict):
            raise ArgumentError(f"expected the arguments of '{name}' by name, but got {brief(arguments)}")
        arguments = fold_keys(arguments)
        converted = convert(arguments, wgs_through if name == "wgs" and "through" in arguments else RECIPES[name])
        return {name: {key: converted[key] for key in arguments}}
    return _to_angles(value)


def _to_phases(value: Any) -> dict[str, Any]:
    keys = fold_keys(value) if isinstance(value, dict) else {}
    if keys.keys() not in ({"x", "y"}, {"left", "right"}, {"left"}, {"right"}):
        raise ArgumentError("expected a phase for x and for y, or for left, for right or for both of those")
    phases = {state: _to_phase(phase) for state, phase in keys.items()}
    if any(map(keys_through, phases.values())):
        raise ArgumentError("wgs with 'through' designs one phase. Give these a focal_length, or optimise the pillars")
    return phases


Phases = Annotated[Any, Kind(_to_phases, "a phase for each of x and y, or of left and right", ("object",))]
Angles = Annotated[Any, Kind(_to_angles, "radians: an array or {file: name}", _TYPES, member_axes=2)]
Phase = Annotated[Any, Kind(_to_phase, "radians: an array, {file: name}, or a recipe", _TYPES, member_axes=2)]
