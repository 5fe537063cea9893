"""Reading a picture as it is seen, with all of its bits."""

import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optisys.data.text import require_unpacked
from optisys.runtime.errors import SystemFileError

LUMINANCE = np.array([299, 587, 114])
"""Of red, green and blue, in thousandths."""

_TIFF_PHOTOMETRIC, _WHITE_IS_ZERO = 262, 0
_TIFF_BITS, _TIFF_PLANES, _SEPARATE = 258, 284, 2


def read_picture(path: Path, keeps_colour: bool = False) -> NDArray[np.float64]:
    """Return the brightness from 0 (black) to 1 (white), [y, x], with y ascending; or its colours, [y, x, 3]."""
    levels, white = read_levels(path)
    if levels.ndim > 2 and not (keeps_colour and np.ptp(levels, axis=-1).any()):
        return np.asarray(levels @ LUMINANCE / (1000 * (white or 1)))
    return levels / (white or 1)


def read_levels(path: Path) -> tuple[NDArray[np.float64], int | None]:
    """Return the file's own levels, [y, x] or [y, x, 3], with y ascending; and white's, unless they are floats."""
    from PIL import Image, ImageOps

    with Image.open(path) as opened:
        require_unpacked(path, 32.0 * opened.width * opened.height)
        if getattr(opened, "n_frames", 1) > 1 and opened.format != "MPO":  # a camera's JPEG may hold its own preview
            raise SystemFileError(f"'{path}' holds several pictures. Save the one that you mean by itself")
        layout = _deep_colour_layout(opened)
        tags = getattr(opened, "tag_v2", {})
        is_deep_colour = len(bits := tags.get(_TIFF_BITS, ())) > 1 and max(bits) > 8
        if is_deep_colour and (layout is None or tags.get(_TIFF_PLANES) == _SEPARATE):
            raise SystemFileError(f"'{path}' has 16-bit colours in a layout that cannot be read. Save it as grey")
        is_inverted = tags.get(_TIFF_PHOTOMETRIC) == _WHITE_IS_ZERO
        picture = ImageOps.exif_transpose(opened)
    if picture.mode == "F":
        levels, white, is_clear = np.asarray(picture, np.float64), None, False
    elif picture.mode.startswith("I"):
        grey, white = np.asarray(picture, np.float64), 65535
        levels, is_clear = (
            white - grey if is_inverted else grey,
            bool((grey == picture.info.get("transparency", -1)).any()),
        )
    else:
        channels = np.asarray(picture.convert("RGBA"), np.float64)
        levels, white, is_clear = channels[..., :3], 255, bool((channels[..., 3] < 255).any())
        if layout is not None:
            levels, white = 256 * levels + _low_bytes(path, layout), 65535
    if is_clear:  # such pixels show as white in some viewers, and as black in others
        raise SystemFileError(
            f"'{path}' has transparent pixels, which could mean dark or bright. Flatten it onto black or white"
        )
    return levels[::-1].copy(), white


def _deep_colour_layout(picture: Any) -> str | None:
    """Return the layout of a picture with several channels of 16 bits, of which Pillow keeps the high bytes."""
    arguments = picture.tile[0].args if picture.tile else None
    layout = str(arguments[0] if isinstance(arguments, tuple) else arguments)
    return layout if re.fullmatch(r"(LA|RGB[AX]?);16[BLN]", layout) else None


def _low_bytes(path: Path, layout: str) -> NDArray[np.float64]:
    """Decode such a picture again with its byte order reversed, which gives the other byte of each colour."""
    from PIL import Image, ImageOps

    is_grey = layout.startswith("LA")
    is_big_endian = layout.endswith("B") or (layout.endswith("N") and sys.byteorder == "big")
    other = "RGBA" if is_grey else layout[:-1] + ("L" if is_big_endian else "B")
    with Image.open(path) as opened:
        opened.tile = [
            tile._replace(args=(other, *tile.args[1:]) if isinstance(tile.args, tuple) else other)
            for tile in opened.tile
        ]
        channels = np.asarray(ImageOps.exif_transpose(opened), np.float64)
    return channels[..., 1:2] if is_grey else channels[..., :3]
