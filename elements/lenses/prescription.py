"""A lens as its maker lists it: surfaces with their shapes, apertures and materials, in the signs of lens design."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import LengthPair, refractive_index
from optisys.plugin import (
    ArgumentError,
    DataFile,
    Kind,
    brief,
    constant,
    convert,
    fold_keys,
    format_si,
    real,
    span,
    split_pair,
)

from ..common.arguments import Number, Positive, Rotation, Size, SizePair, is_nonzero
from .forbes import MOST_TERMS

Surface = dict[str, Any]
INFINITE, MIRROR = "infinite", "mirror"
FLAT: Surface = {"radius": INFINITE, "thickness": 0.0, "conic": 0.0, "center": (0.0, 0.0), "tilt": (0.0, 0.0)}
MOST_SURFACES = 200
APERTURE_KEYS = {"diameter", "size", "inner_diameter"}
PHASE_KEYS = {"focal_length", "diffractive"}  # which turn light with no change of the medium

_HIGHEST_POWER = 40
_HIGHEST_INDEX = 20
_SERIES = ("aspheric", "q_con", "q_bfs")
_PAIRS = ("center", "tilt", "size", "aperture_center", "off_axis")
_ROUND_OFF = 1e-12  # metres
_G, _F, _D, _C = 0.4358343, 0.4861327, 0.5875618, 0.6562725  # Fraunhofer's lines, in µm
_MODEL_RANGE = 0.35e-6, 1.1e-6
_length, _number = Kind.quantity("length"), Kind.quantity("plain number")


def _to_one_radius(value: Any) -> Any:
    if (
        value in (math.inf, -math.inf)
        if isinstance(value, float)
        else str(value).lower() in (INFINITE, "infinity", "inf")
    ):
        return INFINITE
    if not is_nonzero(radius := _length.convert(value)):
        raise ArgumentError(f"expected a length other than zero. A flat surface has the radius '{INFINITE}'")
    return radius


def _to_radius(value: Any) -> Any:
    if isinstance(value, Tensor) and value.shape == (2,):
        value = tuple(value)
    if isinstance(value, list | tuple) and len(value) == 2:
        return _to_one_radius(value[0]), _to_one_radius(value[1])
    return _to_one_radius(value)


def _to_even_series(value: Any) -> dict[int, Any]:
    powers = [str(power) for power in range(2, _HIGHEST_POWER + 1, 2)]
    if not isinstance(value, dict) or not all(str(power) in powers for power in value):
        raise ArgumentError(
            "expected coefficients by their even power of r, in SI, such as {4: 12.5, 6: -3e4}. For a cone, use the "
            "element axicon"
        )
    return {int(power): _number.convert(item) for power, item in value.items()}


def _to_forbes(value: Any) -> dict[int, Any]:
    value = dict(enumerate(value)) if isinstance(value, list | tuple) else value
    if not isinstance(value, dict) or not all(str(order) in map(str, range(MOST_TERMS)) for order in value):
        raise ArgumentError(f"expected up to {MOST_TERMS} lengths, from the order 0 on, such as [-0.8 mm, 30 um]")
    return {int(order): _length.convert(item) for order, item in value.items()}


def model_glass(nd: Positive, vd: Positive, dpgf: Number = None) -> None:
    """The keys of a glass that is known by its index and Abbe number at the d line, and perhaps by its ΔPg,F."""


def _to_material(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: item for key, item in convert(value, model_glass).items() if item is not None}
    if isinstance(value, str) and (value.strip()[:1].isalpha() or not value.replace(".", "").strip().isdecimal()):
        return MIRROR if value.strip().lower() == MIRROR else value.strip()
    if span(index := convert(value, Positive))[1] > _HIGHEST_INDEX:
        raise ArgumentError(
            f"{brief(value)} is no refractive index. For a glass that is named so, write 'glass/{value}'"
        )
    return index


Thickness = Annotated[Any, _length]
Forbes = Annotated[Any, Kind(_to_forbes, "list of lengths", ("array", "object"))]
Material = Annotated[Any, Kind(_to_material, "number, name or {nd, vd}", ("number", "string", "object"))]


EvenSeries = Annotated[Any, Kind(_to_even_series, "{power: coefficient}")]


def diffractive(
    coefficients: EvenSeries = None, order: int = 1, period: Size = None, rotation: Rotation = None
) -> None:
    """The keys of a diffractive phase."""


def _to_diffractive(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or not fold_keys(value).keys() & {"coefficients", "period"}:
        raise ArgumentError("expected a phase in radians, such as {coefficients: {2: -4e8}}, or a grating's period")
    return {key: item for key, item in convert(value, diffractive).items() if item is not None}


Diffractive = Annotated[Any, Kind(_to_diffractive, "{coefficients, order, period, rotation}")]


def surface(
    radius: Annotated[Any, Kind(_to_radius, "length or infinite")] = INFINITE,
    thickness: Thickness = 0.0,
    material: Material = None,
    conic: Number = 0.0,
    aspheric: EvenSeries = None,
    diameter: Size = None,
    inner_diameter: Size = None,
    size: SizePair = None,
    focal_length: Thickness = None,
    center: LengthPair = 0.0,
    tilt: Annotated[Any, Kind.quantity("angle").pair("angle or (x, y)")] = 0.0,
    aperture_center: LengthPair = None,
    off_axis: LengthPair = None,
    q_con: Forbes = None,
    q_bfs: Forbes = None,
    q_radius: Size = None,
    diffractive: Diffractive = None,
) -> None:
    """The keys of a surface."""


def stop(
    before: Thickness = None,
    behind: Thickness = None,
    diameter: Size = None,
    inner_diameter: Size = None,
    size: SizePair = None,
    center: LengthPair = 0.0,
) -> None:
    """The keys of an aperture outside a lens."""


def film(material: Material, thickness: Size) -> None:
    """The keys of a coating's layer."""


def _each(items: Any, keys: Callable[..., None]) -> Iterator[dict[str, Any]]:
    if not isinstance(items, list | tuple) or not 0 < len(items) <= MOST_SURFACES:
        raise ArgumentError(f"expected a list of 1 to {MOST_SURFACES} {keys.__name__}s, but got {brief(items)}")
    for number, item in enumerate(items):
        try:
            if not isinstance(item, dict):
                raise ArgumentError(f"expected a mapping of keys, but got {brief(item)}")
            found = {key: value for key, value in convert(item, keys).items() if value is not None}
            require_single(found)
        except ArgumentError as error:
            raise ArgumentError(f"{keys.__name__} {number}: {str(error).removeprefix(f'{keys.__name__}, ')}") from None
        yield found


def require_single(values: dict[str, Any]) -> None:
    """Refuse a batch among the values of a lens."""
    for key, value in values.items():
        parts = split_pair(value) if key in _PAIRS else value if isinstance(value, tuple) else [value]
        if isinstance(value, dict):
            require_single(value)
        elif any(isinstance(part, Tensor) and constant(part).ndim for part in parts):
            raise ArgumentError(f"{key}: rays are traced for one value, with no batch or vmap. Use a sweep or a loop")


def to_surfaces(value: Any) -> Any:
    """Return surfaces with all their keys converted; or changes to a file's, `{number: keys}`, as they are."""
    if isinstance(value, dict) and value and all(str(key).isdecimal() and type(value[key]) is dict for key in value):
        return {int(number): fold_keys(keys) for number, keys in value.items()}
    surfaces = tuple(_each(value, surface))
    for number, item in enumerate(surfaces):
        if fault := next(_faults(item), None):
            raise ArgumentError(f"surface {number}: {fault}")
    return surfaces


def _to_stops(value: Any) -> tuple[Surface, ...]:
    stops = tuple(_each(value, stop)) if value not in ([], ()) else ()
    for number, item in enumerate(stops):
        if ("before" in item) == ("behind" in item) or not item.keys() & APERTURE_KEYS:
            raise ArgumentError(f"stop {number}: give its aperture, and its distance either before or behind the lens")
        if fault := next(_faults(FLAT | item), None):
            raise ArgumentError(f"stop {number}: {fault}")
    return stops


def _faults(item: Surface) -> Iterator[str]:
    if "diameter" in item and "size" in item:
        yield "diameter and size both set its aperture. Give one of them"
    if span(item.get("inner_diameter", 0.0))[1] >= span(item.get("diameter", math.inf))[0]:
        yield "inner_diameter must be smaller than diameter"
    if "focal_length" in item and not (is_flat(item) and is_nonzero(item["focal_length"])):
        yield "an ideal lens is flat, and has a focal_length other than zero"
    if item.keys() & {"q_con", "q_bfs"} and ("q_radius" not in item or isinstance(item["radius"], tuple)):
        yield "a Q-type asphere needs one radius of curvature, and the q_radius to which its terms are normalised"
    if "off_axis" in item and not is_mirror(item):
        yield "off_axis is for mirrors, whose axis follows the light. Give a refracting surface a center"
    steepest = max(abs(end) for part in split_pair(item["tilt"]) for end in span(part))
    if steepest > math.pi if "off_axis" in item else steepest >= math.pi / 2:
        yield "tilt: expected an angle below 90°. A bare one is in radians: write '2 deg' for degrees"


def acting_surfaces(surfaces: Iterable[Surface], medium: Any = None) -> Iterator[int]:
    """Yield the numbers of the surfaces that refract or reflect. A material may hold tensors, so its text counts."""
    for number, item in enumerate(surfaces):
        if is_mirror(item) or item.keys() & PHASE_KEYS or repr(item.get("material")) != repr(medium):
            yield number
        medium = medium if is_mirror(item) else item.get("material")


def media_of(surfaces: Iterable[Surface], before: Any) -> list[Any]:
    """Return the material before the first surface, and that behind each. `None` is the system's medium."""
    media = [before]
    for item in surfaces:
        media.append(media[-1] if is_mirror(item) else item.get("material"))
    return media


def doubts_about(surfaces: tuple[Surface, ...], medium: Any) -> Iterator[str]:
    """Yield a warning for each part of a prescription that can be traced, but is hardly what was meant."""
    acting = list(acting_surfaces(surfaces, medium))
    for before, number in itertools.pairwise(acting):
        sense = (-1) ** sum(map(is_mirror, surfaces[:number]))
        gap = sense * sum(span(item["thickness"])[0] for item in surfaces[before:number])
        if gap < -_ROUND_OFF:
            yield (
                f"surface {number} lies {format_si(-gap)} before the last one that refracts or reflects, so the "
                "light would run backward. A thickness is positive, and changes its sign behind each mirror"
            )
    if last := span(surfaces[-1]["thickness"])[0]:
        yield (
            f"the last surface's thickness of {format_si(last)} is not used, since the lens ends at that vertex. Give "
            "it as the next edge's distance"
        )
    if not acting and not all(is_flat(item) or item.keys() & APERTURE_KEYS for item in surfaces):
        yield "no surface has a material behind it, so the lens does not refract. Give its glass as 'material'"


def with_changes(surfaces: tuple[Surface, ...], changes: dict[int, Surface]) -> tuple[Surface, ...]:
    """Return a copy of a file's surfaces with some keys of some replaced, as overrides do."""
    changed = [dict(item) for item in surfaces]
    for number, keys in changes.items():
        if number >= len(surfaces):
            raise ArgumentError(f"surfaces: those of this file are numbered from 0 to {len(surfaces) - 1}", "surfaces")
        for key, value in keys.items():
            changed[number][key] = _merged(changed[number].get(key), value)
    return to_surfaces(changed)  # type: ignore[no-any-return]


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    old = fold_keys(old)
    return old | {key: _merged(old.get(key), value) for key, value in fold_keys(new).items()}


def _to_coating(value: Any) -> Any:
    if isinstance(value, str | None):
        if str(value).lower() not in ("ideal", "none"):
            raise ArgumentError(f"expected ideal, none or a list of {{material, thickness}}, but got {brief(value)}")
        return str(value).lower()
    return tuple(_each(value, film))


def _to_files(value: Any) -> tuple[DataFile, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    return tuple(DataFile.read(name.get("file") if isinstance(name, dict) else name) for name in names)


Surfaces = Annotated[Any, Kind(to_surfaces, "list of surfaces", ("array", "object"))]
Stops = Annotated[Any, Kind(_to_stops, "list of stops", ("array",))]
Coating = Annotated[Any, Kind(_to_coating, "ideal, none, or a list of {material, thickness}", ("string", "array"))]
Catalogs = Annotated[Any, Kind(_to_files, "list of .agf files", ("string", "array"))]
LensFile = Annotated[Any, dataclasses.replace(Kind(DataFile.read, "a .zmx file"), types=("string",))]


def index_of(material: Any, wavelength: Tensor, catalogs: tuple[DataFile, ...]) -> Tensor:
    """Return a material's index. A model glass follows Conrady's formula, with Schott's normal line for Pg,F."""
    if not isinstance(material, dict):
        return refractive_index(material, wavelength, catalogs).cpu()
    if wavelength.numel() and not _MODEL_RANGE[0] <= span(wavelength)[0] <= span(wavelength)[1] <= _MODEL_RANGE[1]:
        raise ArgumentError("a glass that is given by nd and vd is known from 350 nm to 1.1 µm only. Give its index")
    nd, vd = (real(material[key], "cpu") for key in ("nd", "vd"))
    powers = real([-1.0, -3.5])
    differences = torch.stack([_F**powers - _C**powers, _G**powers - _F**powers])
    partial = 0.6438 - 0.001682 * vd + real(material.get("dpgf", 0.0), "cpu")
    weights = differences.inverse() @ torch.stack([(nd - 1) / vd, (nd - 1) / vd * partial])
    return nd + ((1e6 * wavelength[..., None]) ** powers - _D**powers) @ weights


def indices_of(lens: dict[str, Any], wavelength: Tensor, ambient: Any) -> list[Tensor]:
    """Return the index before the first surface of a lens, and that behind each."""
    media = media_of(lens["surfaces"], lens.get("before"))
    return [real(ambient, "cpu") if item is None else index_of(item, wavelength, lens["catalogs"]) for item in media]


def is_mirror(item: Surface) -> bool:
    """Whether a surface reflects."""
    return isinstance(item.get("material"), str) and item["material"] == MIRROR


def radii_of(item: Surface) -> tuple[Any, Any]:
    """Return a surface's radii along x and y."""
    return item["radius"] if isinstance(item["radius"], tuple) else (item["radius"],) * 2


def is_flat(item: Surface) -> bool:
    """Whether a surface is a plane, whatever values are trained."""
    return all(isinstance(radius, str) for radius in radii_of(item)) and not any(map(item.get, _SERIES))


def negated(item: Surface) -> Surface:
    """Return a surface as it is described when z runs the other way."""

    def other(radius: Any) -> Any:
        return radius if isinstance(radius, str) else -radius

    radius = tuple(map(other, item["radius"])) if isinstance(item["radius"], tuple) else other(item["radius"])
    changes = {
        "radius": radius,
        "thickness": -item["thickness"],
        "tilt": tuple(-part for part in split_pair(item["tilt"])),
    }
    changes |= {key: {order: -value for order, value in item[key].items()} for key in _SERIES if key in item}
    return item | changes


def turned_round(surfaces: tuple[Surface, ...], before: Any) -> tuple[tuple[Surface, ...], Any]:
    """Return the surfaces in the order in which light from the other side meets them, and the material before them."""
    media, back = media_of(surfaces, before), []
    for number in reversed(range(len(surfaces))):
        item = surfaces[number] | {"thickness": -surfaces[number - 1]["thickness"] if number else 0.0}
        back.append(item | ({"is_reversed": True} if is_mirror(item) else {"material": media[number]}))
    return tuple(back if sum(map(is_mirror, surfaces)) % 2 else map(negated, back)), media[-1]
