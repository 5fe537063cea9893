"""Sequential lens files of Zemax, `.zmx`."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

from optisys import OptisysError, SystemFileError, refractive_index
from optisys.plugin import ArgumentError, DataFile, real

from .prescription import INFINITE, MIRROR, MOST_SURFACES, Surface, acting_surfaces, is_mirror, negated, to_surfaces

_METRES = {"MM": 1e-3, "CM": 1e-2, "IN": 0.0254, "INCH": 0.0254, "METER": 1.0, "M": 1.0}
_SHAPES = ("STANDARD", "EVENASPH", "XASPHERE", "TOROIDAL", "BICONICX", "PARAXIAL", "COORDBRK")
_UNKNOWN_KEYS = {
    "ELAP": "an elliptical aperture",
    "ELOB": "an elliptical obscuration",
    "SQOB": "a rectangular obscuration",
    "SPID": "a spider",
    "UDAD": "a user's aperture",
    "UDOB": "a user's obscuration",
    "OBDC": "a decentred aperture",
    "SCBD": "a tilt or decentre among its properties",
}


@dataclass
class _Block:
    """The lines of one surface, by their keys. Those of a numbered parameter have its number in their key."""

    file: DataFile
    number: int
    line: int
    lines: dict[str, tuple[int, list[str]]] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.word("TYPE").upper() or "STANDARD"

    def word(self, key: str, place: int = 0) -> str:
        words = self.lines.get(key, (0, []))[1]
        return words[place] if place < len(words) else ""

    def value(self, key: str, place: int = 0) -> float:
        """Return a number, which is zero if it is absent."""
        try:
            value = float((self.word(key, place) or "0").replace(",", "."))
        except ValueError:
            value = math.nan
        if math.isnan(value) or (key in self.lines and not self.word(key)):
            raise self.error(key, f"{key} needs a number, but has '{self.word(key, place)[:20]}'. Save the file again")
        return value

    def error(self, key: str, text: str) -> SystemFileError:
        line = self.lines.get(key, (self.line,))[0]
        return SystemFileError(f"'{self.file.path}', line {line}: surface {self.number}: {text}")


@functools.lru_cache(maxsize=64)
def read_zemax(file: DataFile, catalogs: tuple[DataFile, ...]) -> tuple[Surface, ...]:
    """Return the surfaces from the first that refracts, reflects or is the stop, to the last that refracts or reflects.

    Flat fold mirrors are unfolded. Coatings, fields and wavelengths are not read.
    """
    head, blocks = _blocks(file)
    unit = _METRES.get(head.word("UNIT").upper() or "MM")
    if unit is None or head.word("MODE").upper() not in ("", "SEQ") or len(blocks) < 3:
        raise SystemFileError(
            f"'{file.path}' is no sequential Zemax lens in MM, CM, IN or METER, with an object, a lens and an image. "
            "Save it as a .zmx file in sequential mode"
        )
    for block in blocks[1:-1]:
        if block.kind not in _SHAPES:
            raise block.error("TYPE", f"its type {block.kind[:20]} is not supported. These are: {', '.join(_SHAPES)}")
    if blocks[0].word("GLAS"):
        raise blocks[0].error("GLAS", "the object lies in a material. Take that off, and give the system its index")
    makers = [name.lower().partition("_")[0] for name in head.lines.get("GCAT", (0, []))[1]]
    surfaces, sense = list[tuple[_Block, Surface]](), 1
    for number, block in enumerate(blocks[1:-1], start=1):
        item = _converted(block, _keys(block, unit, _material(block, makers, catalogs)))
        if block.kind == "COORDBRK" or (fold := _fold(blocks, number)):
            behind = surfaces[-1][1].get("material") if surfaces else None
            behind = next((other.get("material") for _, other in surfaces[::-1] if not is_mirror(other)), behind)
            item |= {"material": None if behind == MIRROR else behind}
        if block.kind == "COORDBRK":
            _require_fold_or_nothing(blocks, number)
        elif fold:
            item, sense = item | {"tilt": fold}, -sense
        surfaces.append((block, item if sense == 1 else negated(item)))
    return _trimmed(file, surfaces)


def _blocks(file: DataFile) -> tuple[_Block, list[_Block]]:
    head, blocks = _Block(file, 0, 1), list[_Block]()
    for number, line in enumerate(file.text().split("\n"), start=1):
        key, *words = line.split() or [""]
        if key == "SURF":
            blocks.append(_Block(file, len(blocks), number))
            if words[:1] != [str(len(blocks) - 1)] or len(blocks) > MOST_SURFACES:
                raise blocks[-1].error("", f"surfaces must be numbered in order, and be at most {MOST_SURFACES}")
        elif key in ("PARM", "XDAT") and blocks and words:
            blocks[-1].lines[f"{key} {words[0]}"] = number, words[1:]
        else:
            (head if key in ("MODE", "UNIT", "GCAT") or not blocks else blocks[-1]).lines.setdefault(
                key, (number, words)
            )
    return head, blocks


def _converted(block: _Block, keys: dict[str, Any]) -> Surface:
    try:
        return to_surfaces([keys])[0]  # type: ignore[no-any-return]
    except ArgumentError as error:
        raise block.error("", str(error).removeprefix("surface 0: ")) from None


def _keys(block: _Block, unit: float, material: Any) -> dict[str, Any]:
    def radius(curvature: float) -> Any:
        return unit / curvature if abs(curvature) > 1e-14 else INFINITE

    for key in _UNKNOWN_KEYS.keys() & block.lines.keys():
        if key not in ("OBDC", "SCBD") or any(block.value(key, n) for n in range(3 * (key == "SCBD"), 8)):
            raise block.error(key, f"it has {_UNKNOWN_KEYS[key]} ({key}), which is not supported. Take it off")
    if ("CURV" not in block.lines and block.kind not in ("COORDBRK", "PARAXIAL")) or "DISZ" not in block.lines:
        raise block.error("", "it lacks its CURV or its DISZ. Save the file again")
    keys = {"thickness": block.value("DISZ") * unit, "material": material}
    if block.kind == "COORDBRK":
        return keys
    keys |= _aperture(block, unit)
    if block.kind == "PARAXIAL":
        return keys | {"focal_length": block.value("PARM 1") * unit or None}
    keys |= {"radius": radius(block.value("CURV")), "conic": block.value("CONI")}
    terms = {2 * n: block.value(f"PARM {n}") for n in range(1, 9)} if block.kind == "EVENASPH" else {}
    if block.kind == "XASPHERE":  # its terms are in the radius over a norm
        norm, count = block.value("XDAT 2") or 1.0, min(max(block.value("XDAT 1"), 0), 21)
        terms = {2 * n: float(block.value(f"XDAT {n + 2}") / real(norm) ** (2 * n)) for n in range(1, int(count) + 1)}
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


def _aperture(block: _Block, unit: float) -> dict[str, Any]:
    """An aperture comes before a fixed semi-diameter. One that Zemax computed from its rays does not clip."""
    if "SQAP" in block.lines:
        return {"size": (2 * unit * block.value("SQAP"), 2 * unit * block.value("SQAP", 1))}
    inner, outer = 0.0, block.value("DIAM") if block.value("DIAM", 1) in (1, 2) else 0.0
    if "CLAP" in block.lines:
        inner, outer = block.value("CLAP"), block.value("CLAP", 1)
    if "OBSC" in block.lines:
        if block.value("OBSC"):
            raise block.error("OBSC", "a ring-shaped obscuration is not supported. Take it off")
        inner = block.value("OBSC", 1)
    return {"inner_diameter": 2 * unit * inner or None, "diameter": 2 * unit * outer if 0 < outer < 1e9 else None}


def _material(block: _Block, makers: list[str], catalogs: tuple[DataFile, ...]) -> Any:
    """A name is sought in the user's catalogues, then among the makers that the file lists, then anywhere known."""
    name, solve = block.word("GLAS"), block.value("GLAS", 1)
    if not name or name.upper() == "MIRROR":
        return MIRROR if name else None
    if name == "___BLANK" or solve == 1:
        nd, vd = block.value("GLAS", 3), block.value("GLAS", 4)
        return {"nd": nd, "vd": vd} if vd else nd
    if solve not in (0, 2):
        raise block.error("GLAS", f"the glass {name[:20]} has a solve that is not supported. Make it fixed")
    failure = None
    listed = {
        line.split()[1].upper()
        for item in catalogs
        for line in item.text().split("\n")
        if line[:3] == "NM " and line.split()[1:]
    }
    for candidate in [name] if name.upper() in listed else [*(f"{maker}/{name}" for maker in makers), name]:
        try:
            refractive_index(candidate, real([]), catalogs)
            return name if candidate.lower().startswith("schott/") else candidate
        except OptisysError as error:
            failure = error
    raise block.error("GLAS", str(failure))


def _turns(block: _Block) -> list[float]:
    return [block.value(f"PARM {n}") for n in range(1, 6)] if block.kind == "COORDBRK" else []


def _fold(blocks: list[_Block], number: int) -> tuple[float, float] | None:
    """Return the tilt of a flat mirror between two equal breaks, which send the axis along the reflected ray."""
    if not 0 < number < len(blocks) - 1:
        return None
    before, mirror, behind = blocks[number - 1 : number + 2]
    is_flat_mirror = mirror.word("GLAS").upper() == "MIRROR" and mirror.kind == "STANDARD" and not mirror.value("CURV")
    turns = _turns(before)
    if not (is_flat_mirror and turns and turns == _turns(behind)) or before.value("DISZ") or mirror.value("DISZ"):
        return None
    x, y, about_x, about_y, about_z = turns
    is_fold = not (x or y or about_z) and bool(about_x) != bool(about_y) and abs(about_x + about_y) < 89
    return (math.radians(about_y), math.radians(about_x)) if is_fold else None


def _require_fold_or_nothing(blocks: list[_Block], number: int) -> None:
    if any(_turns(blocks[number])) and not (_fold(blocks, number + 1) or _fold(blocks, number - 1)):
        raise blocks[number].error(
            "TYPE",
            "a COORDBRK is supported only about a flat, centred fold mirror. List the surfaces yourself, with their "
            "center and tilt",
        )


def _trimmed(file: DataFile, surfaces: list[tuple[_Block, Surface]]) -> tuple[Surface, ...]:
    """Drop the surfaces outside the lens, and the breaks within it."""
    folds = [number for number, (block, _) in enumerate(surfaces) if block.word("GLAS").upper() == "MIRROR"]
    stops = [number for number, (block, _) in enumerate(surfaces) if "STOP" in block.lines]
    acting = sorted({*folds, *acting_surfaces(item for _, item in surfaces)})
    if not acting:
        raise SystemFileError(f"'{file.path}' has no surface that refracts or reflects. Check the file")
    kept: list[Surface] = []
    for block, item in surfaces[min(acting + stops) : acting[-1] + 1]:
        if block.kind == "COORDBRK" and kept:
            kept[-1] = kept[-1] | {"thickness": kept[-1]["thickness"] + item["thickness"]}
        elif block.kind != "COORDBRK":
            kept.append(item)
    return to_surfaces([*kept[:-1], kept[-1] | {"thickness": 0.0}])  # type: ignore[no-any-return]
