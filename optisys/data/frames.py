"""Reading a camera's frame in the numbers that the camera gave."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optisys.data.arrays import FITS_SUFFIXES, PICTURE_SUFFIXES, read_measured, reading
from optisys.data.pictures import read_levels
from optisys.data.text import require_file
from optisys.runtime.errors import SystemFileError
from optisys.runtime.limits import ARRAY_BYTES

_FAITHFUL = (".png", ".tif", ".tiff", ".bmp")


class StoredFrame(NamedTuple):
    """Values, [..., y, x], with y ascending; the greatest that the file could hold; and the unit that it names."""

    values: NDArray[Any]
    greatest: float = math.inf
    unit: str = ""


def read_frame(path: Path, key: str | None = None) -> StoredFrame:
    """Return the frame in a file. A picture's levels are not scaled, and its top row is at +y."""
    suffix = path.suffix.lower()
    if suffix not in PICTURE_SUFFIXES:
        found = read_measured(path, key)
        if suffix in FITS_SUFFIXES and found.is_interpolated:
            raise SystemFileError(f"the header of '{path}' turns its pixels. Remove CROTA2, PCi_j and CDi_j")
        return StoredFrame(found.values, unit=found.unit_name)
    if suffix not in _FAITHFUL:
        raise SystemFileError(f"a {suffix} file does not keep a camera's counts. Save '{path}' as TIFF, PNG or FITS")
    require_file(path, ARRAY_BYTES)
    with reading(path):
        levels, white = read_levels(path)
    if levels.ndim > 2 and np.ptp(levels, axis=-1).any():
        raise SystemFileError(f"'{path}' is in colour, so it has been processed. Save the camera's raw frame, as grey")
    return StoredFrame(
        levels[..., 0] if levels.ndim > 2 else levels, white if white and levels.max() <= white else math.inf
    )
