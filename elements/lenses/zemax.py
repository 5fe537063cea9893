"""Sequential lens files of Zemax, `.zmx`."""

import functools
import math
from typing import Any, NamedTuple

from optisys import OptisysError, SystemFileError, refractive_index
from optisys.data.materials import material
from optisys.plugin import ArgumentError, DataFile, convert, real, split_pair

from .forbes import MOST_TERMS
from .prescription import (
    APERTURE_KEYS,
    INFINITE,
    MIRROR,
    Stops,
    Surface,
    acting_surfaces,
    is_flat,
    is_mirror,
    to_surfaces,
)
from .zemax_layout import laid_out
from .zemax_text import Block, blocks_of, notes_on, require_supported

_METRES = {"MM": 1e-3, "CM": 1e-2, "IN": 0.0254, "INCH": 0.0254, "METER": 1.0, "M": 1.0}
_SHAPES = "STANDARD EVENASPH XASPHERE QED_TYPE TOROIDAL BICONICX BINARY_2 DGRATING TILTSURF PARAXIAL COORDBRK".split()  # noqa: SIM905
_CLIPPING = {"CLAP", "FLAP", "SQAP", "OBSC", "STOP"}


class ZemaxLens(NamedTuple):
    """The arguments of a lens that a file gives, and the warnings about its lines."""

    surfaces: tuple[Surface, ...]
    material_before: Any
    stops: tuple[Surface, ...] | None
    notes: tuple[str, ...]


@functools.lru_cache(maxsize=64)
def read_zemax(file: DataFile, catalogs: tuple[DataFile, ...]) -> ZemaxLens:
    """Return the lens from the first surface that refracts, reflects or is the stop, to the last that acts.

    Apertures outside those become `stops`. If the object lies in a material, the gaps are air whatever the system's
    medium is.
    """
    head, blocks = blocks_of(file)
    unit = _METRES.get(head.word("UNIT").upper() or "MM")
    if unit is None or head.word("MODE").upper() not in ("", "SEQ") or len(blocks) < 3:
        raise SystemFileError(
            f"'{file.path}' is no sequential Zemax lens in MM, CM, IN or METER, with an object, a lens and an image. "
            "Save it as a .zmx file in sequential mode"
        )
    used = [block for block in blocks[1:-1] if not block.is_ignored]
    for block in used:
        if block.kind not in _SHAPES:
            raise block.error("TYPE", f"its type {block.kind[:20]} is not supported. These are: {', '.join(_SHAPES)}")
    makers = [name.lower().partition("_")[0] for name in head.lines.get("GCAT", (0, []))[1]]
    before = None if blocks[0].is_mirror else _material(blocks[0], makers, catalogs)
    gap = None if before is None else "air"
    items = [
        _converted(
            block, _keys(block, unit, None if block.kind == "COORDBRK" else _material(block, makers, catalogs) or gap)
        )
        for block in used
    ]
    before = _converted(blocks[0], {"material": before}).get("material")
    surfaces, stops = _trimmed(file, laid_out(used, items, unit, before), before)
    return ZemaxLens(surfaces, before, stops, tuple(notes_on(head, used)))


def _converted(block: Block, keys: dict[str, Any]) -> Surface:
    try:
        return to_surfaces([keys])[0]  # type: ignore[no-any-return]
    except ArgumentError as error:
        raise block.error("", str(error).removeprefix("surface 0: ")) from None


def _keys(block: Block, unit: float, medium: Any) -> dict[str, Any]:
    def radius(curvature: float) -> Any:
        return unit / curvature if abs(curvature) > 1e-14 else INFINITE

    require_supported(block)
    if ("CURV" not in block.lines and block.kind not in ("COORDBRK", "PARAXIAL")) or "DISZ" not in block.lines:
        raise block.error("", "it lacks its CURV or its DISZ. Save the file again")
    keys = {"thickness": block.value("DISZ") * unit, "material": medium}
    if block.kind == "COORDBRK":
        return keys
    keys |= _aperture(block, unit)
    if block.kind == "PARAXIAL":
        return keys | {"focal_length": block.value("PARM 1") * unit or None}
    if block.kind == "TILTSURF":
        return keys
    keys |= _forbes(block, unit) if block.kind == "QED_TYPE" else {}
    keys |= {"radius": radius(block.value("CURV")), "conic": block.value("CONI")}
    terms = {2 * n: block.value(f"PARM {n}") for n in range(1, 9)} if block.kind in ("EVENASPH", "BINARY_2") else {}
    terms = _extra_terms(block) if block.kind == "XASPHERE" else terms
    keys |= _diffractive(block, unit)
    if block.kind in ("TOROIDAL", "BICONICX"):
        across = block.value("PARM 1")
        is_cylinder = not across or abs(across) > 1e9
        if block.kind == "TOROIDAL" and (block.value("XDAT 1") or not (is_cylinder or keys["radius"] == INFINITE)):
            raise block.error("TYPE", "a TOROIDAL surface is supported only as a cylinder. Make it a biconic")
        if block.kind == "TOROIDAL":
            terms = {2 * n: block.value(f"PARM {n + 1}") for n in range(1, 8)}
        own = block.value("PARM 2") if block.kind == "BICONICX" else 0.0
        if (not is_cylinder and keys["radius"] != INFINITE and own != keys["conic"]) or (
            keys["radius"] == INFINITE and any(terms.values())
        ):
            raise block.error("TYPE", f"this {block.kind} surface has a shape that is not supported")
        keys["conic"] = own if keys["radius"] == INFINITE else keys["conic"]
        keys["radius"] = INFINITE if is_cylinder else across * unit, keys["radius"]
    return keys | {"aspheric": {power: value * unit ** (1 - power) for power, value in terms.items() if value} or None}


def _extra_terms(block: Block) -> dict[int, float]:
    """Return by the power of r, in the file's unit, the terms that are listed for the radius over a norm."""
    norm, count = block.value("XDAT 2") or 1.0, min(max(block.value("XDAT 1"), 0), 250)
    terms = {2 * n: block.value(f"XDAT {n + 2}") for n in range(1, int(count) + 1)}
    return {power: float(value / real(norm) ** power) for power, value in terms.items() if value}


def _diffractive(block: Block, unit: float) -> dict[str, Any]:
    """A Binary 2 phase is in radians. A grating has its lines along x, and counts them in a micrometre."""
    keys: dict[str, Any] = {}
    if block.kind == "BINARY_2" and (terms := _extra_terms(block)):
        if "PARM 0" not in block.lines:
            raise block.error("TYPE", "it lacks its diffraction order. Add the line 'PARM 0 1', or save the file again")
        series = {power: float(value / real(unit) ** power) for power, value in terms.items()}
        keys = {"coefficients": series, "order": block.value("PARM 0")}
    if block.kind == "DGRATING" and (lines := block.value("PARM 1")):
        keys = {"period": 1e-6 / abs(lines), "rotation": math.copysign(math.pi / 2, lines)}
        keys["order"] = block.value("PARM 2")
    return {"diffractive": keys} if keys else {}


def _forbes(block: Block, unit: float) -> dict[str, Any]:
    kind, count = block.value("XDAT 1"), block.value("XDAT 2")
    terms = [block.value(f"XDAT {n + 4}") * unit for n in range(int(min(max(count, 0), 250)))]
    if kind not in (0, 1) or any(terms[MOST_TERMS:]):
        raise block.error("TYPE", f"a Q-type asphere is supported as Qbfs or Qcon, with up to {MOST_TERMS} terms")
    found = {"q_con" if kind else "q_bfs": terms[:MOST_TERMS], "q_radius": block.value("XDAT 3") * unit}
    return found if any(terms) else {}


def _aperture(block: Block, unit: float) -> dict[str, Any]:
    """An aperture comes before a fixed semi-diameter. One that Zemax computed from its rays clips only if it floats."""
    offset = unit * block.value("OBDC"), unit * block.value("OBDC", 1)
    keys = {"aperture_center": offset} if any(offset) and block.lines.keys() & _CLIPPING - {"STOP"} else {}
    if "SQAP" in block.lines:
        return keys | {"size": (2 * unit * block.value("SQAP"), 2 * unit * block.value("SQAP", 1))}
    inner, outer = 0.0, block.value("DIAM") if block.value("DIAM", 1) in (1, 2) or "FLAP" in block.lines else 0.0
    if "CLAP" in block.lines:
        inner, outer = block.value("CLAP"), block.value("CLAP", 1)
    if "OBSC" in block.lines:
        if block.value("OBSC"):
            raise block.error("OBSC", "a ring-shaped obscuration is not supported. Take it off")
        inner, outer = block.value("OBSC", 1), outer * ("CLAP" in block.lines)
    return keys | {
        "inner_diameter": 2 * unit * inner or None,
        "diameter": 2 * unit * outer if 0 < outer < 1e9 else None,
    }


def _material(block: Block, makers: list[str], catalogs: tuple[DataFile, ...]) -> Any:
    """A name is sought in the user's catalogues, then among the makers that the file lists, then anywhere known."""
    name, solve = block.word("GLAS"), block.value("GLAS", 1)
    if not name or name.upper() == "MIRROR":
        return MIRROR if name else None
    if name == "___BLANK" or solve == 1:
        nd, vd, anomaly = (block.value("GLAS", place) for place in (3, 4, 5))
        return {"nd": nd, "vd": vd, "dpgf": anomaly or None} if vd else nd
    if solve not in (0, 2, 3):
        raise block.error("GLAS", f"the glass {name[:20]} has a solve that is not supported. Make it fixed")
    failure = None
    listed = {
        line.split()[1].upper()
        for item in catalogs
        for line in item.text().split("\n")
        if line[:3] == "NM " and line.split()[1:]
    }
    bare = name if name[0].isalpha() else f"glass/{name}"
    for candidate in [bare] if name.upper() in listed else [*(f"{maker}/{name}" for maker in makers), bare]:
        try:
            refractive_index(candidate, real([]), catalogs)
            return bare if candidate.lower().startswith("schott/") and _is_same(bare, candidate) else candidate
        except OptisysError as error:
            failure = error
    raise block.error("GLAS", str(failure))


def _is_same(first: str, second: str) -> bool:
    return material(first).terms == material(second).terms


def _trimmed(
    file: DataFile, placed: list[tuple[Block, Surface]], before: Any
) -> tuple[tuple[Surface, ...], tuple[Surface, ...] | None]:
    """Return the surfaces of the lens itself, and the apertures of those outside it."""
    items = [item for _, item in placed]
    folds = [number for number, (block, _) in enumerate(placed) if block.is_mirror]
    marked = [number for number, (block, _) in enumerate(placed) if "STOP" in block.lines]
    if not (acting := sorted({*folds, *acting_surfaces(items, before)})):
        raise SystemFileError(f"'{file.path}' has no surface that refracts or reflects. Check the file")
    first, last, stops = min(acting + marked), acting[-1], []
    for number, (block, item) in enumerate(placed):
        if not first <= number <= last and block.lines.keys() & _CLIPPING and item.keys() & APERTURE_KEYS:
            if not is_flat(item) or any(split_pair(item["tilt"])):
                raise block.error(
                    "", "an aperture outside the lens must be flat and upright. Make it so, or take it off"
                )
            length = sum(other["thickness"] for other in items[min(number, last) : max(number, first)])
            place = {"before": length} if number < first else {"behind": length * (-1) ** sum(map(is_mirror, items))}
            parts = zip(split_pair(item["center"]), split_pair(item.get("aperture_center", (0.0, 0.0))), strict=True)
            stops.append(
                place | {key: item[key] for key in item if key in APERTURE_KEYS} | {"center": (*map(sum, parts),)}
            )
    try:
        return to_surfaces([*items[first:last], items[last] | {"thickness": 0.0}]), convert(stops, Stops) or None
    except ArgumentError as error:
        raise SystemFileError(f"'{file.path}': {error}") from None
