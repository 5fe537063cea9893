"""The lines of a Zemax `.zmx` file, and what is known of each keyword."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from optisys import SystemFileError
from optisys.plugin import DataFile

from .prescription import MOST_SURFACES

_APPLIED = "TYPE CURV CONI PARM XDAT DISZ GLAS STOP HIDE DIAM CLAP FLAP SQAP OBSC OBDC SCBD MODE UNIT GCAT ENVD"
_HARMLESS = (
    # Remarks, drawing, mechanics, and the settings of Zemax's own analyses.
    "VERS NAME NOTE AUTH LANG COMM FIMP MIRR SLAB SSID LUID MEMA OEMA TCED POPS PFIL PUSH PICB ROPD SDMA OMMA OPDX "
    "RAIM GLRS GSTD NSCD COFN HYPR IWDP DBDT STUD EERA ENPT "
    # Solves, pickups and variables, whose present values stand on their own lines.
    "MAZH CHZH PZUP PPAR PXDA PCON PDIA EDGE OPDZ TPOS TCOM VDSZ VCON VPAR VCUR VXDA VDIA VGLS MNUM MOFF "
    # The light that Zemax sends, which here is the source's business.
    "ENPD FNUM OBNA FLOA PUPD FTYP XFLN YFLN XFLD YFLD FWGN FWGT WAVM WAVL WAVN WWGT WWGN PWAV POLS GFAC "
    "VDXN VDYN VCXN VCYN VANN ZVDX ZVDY ZVCX ZVCY ZVAN "
    # A named coating stands in another file. The lens's `coating` takes its place.
    "COAT"
)
_KNOWN = {*_APPLIED.split(), *_HARMLESS.split(), ""}
_REFUSED = {
    "ELAP": "an elliptical aperture",
    "ELOB": "an elliptical obscuration",
    "SQOB": "a rectangular obscuration",
    "SPID": "a spider",
    "UDAD": "a user's aperture",
    "UDOB": "a user's obscuration",
}
_ROOM = {"TEMP": 20.0, "PRES": 1.0}  # in °C and atmospheres


@dataclass
class Block:
    """The lines of one surface, or of the head, by their keys. A numbered line has its number in its key."""

    file: DataFile
    number: int
    line: int
    lines: dict[str, tuple[int, list[str]]] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.word("TYPE").upper() or "STANDARD"

    @property
    def is_ignored(self) -> bool:
        return bool(self.value("HIDE", 5))

    @property
    def is_mirror(self) -> bool:
        return self.kind != "COORDBRK" and self.word("GLAS").upper() == "MIRROR"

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


def blocks_of(file: DataFile) -> tuple[Block, list[Block]]:
    """Return the head and the surfaces. The merit function and the configurations end up on the last of those."""
    head, blocks = Block(file, 0, 1), list[Block]()
    for number, line in enumerate(file.text().split("\n"), start=1):
        key, *words = line.split() or [""]
        if (key := key.upper()) == "SURF":
            blocks.append(Block(file, len(blocks), number))
            if words[:1] != [str(len(blocks) - 1)] or len(blocks) > MOST_SURFACES:
                raise blocks[-1].error("", f"surfaces must be numbered in order, and be at most {MOST_SURFACES}")
        elif key in ("PARM", "XDAT", "SCBD") and blocks and words:
            blocks[-1].lines[f"{key} {words[0]}"] = number, words[1:]
        elif key in _ROOM and blocks and len(words) > 2:
            head.lines[f"{key} {number}"] = number, words[2:]
        else:
            owner = head if key in ("MODE", "UNIT", "GCAT", "ENVD") or not blocks else blocks[-1]
            owner.lines.setdefault(key, (number, words))
    return head, blocks


def require_supported(block: Block) -> None:
    """Refuse a surface with an aperture of a kind that a lens lacks."""
    for key in _REFUSED.keys() & block.lines.keys():
        raise block.error(key, f"it has {_REFUSED[key]} ({key}), which is not supported. Take it off")


def notes_on(head: Block, surfaces: list[Block]) -> Iterator[str]:
    """Yield a warning for each line that may change the light, and is not applied."""
    name = f"'{head.file.path.name}'"
    states = [("ENVD", 0, "TEMP"), ("ENVD", 1, "PRES")] if "ENVD" in head.lines else []
    states += [(key, 0, key[:4]) for key in head.lines if key[:4] in _ROOM and key[4:]]
    if others := {
        f"{head.value(key, place):g} {'°C' if what == 'TEMP' else 'atm'} (line {head.lines[key][0]})"
        for key, place, what in states
        if head.word(key, place) and abs(head.value(key, place) - _ROOM[what]) > 1e-6
    }:
        yield (
            f"{name} is designed for {' and '.join(sorted(others))}, but its glasses are taken in air at 20 °C and "
            "1 atm. A vacuum raises their indices by 3e-4 of themselves. Give them as numbers if that matters"
        )
    unknown = {
        key[:20]: line
        for block in (head, *surfaces)[::-1]
        for key, (line, _) in block.lines.items()
        if key.partition(" ")[0] not in _KNOWN and key[:4] not in _ROOM
    }
    if unknown:
        named = ", ".join(f"{key} (line {line})" for key, line in sorted(unknown.items())[:8])
        yield f"{name} has lines that are not read: {named}. Check that they do not change the light, and delete them"
    for block in surfaces:
        if block.word("COAT").upper().startswith("I."):
            yield (
                f"surface {block.number} of {name} has the coating {block.word('COAT')[:20]}, which is not applied. "
                "Delete that line, and put a mask of that transmission beside the lens"
            )
