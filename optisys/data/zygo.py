"""Height maps from Zygo's interferometers: MetroPro's binary `.dat`, and Mx's `.datx`.

Both store their rows from the top down, as the screen shows them.
"""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optisys.data.measured import Measured
from optisys.data.text import require_unpacked
from optisys.runtime.errors import SystemFileError
from optisys.runtime.extras import require_extra

_MAGIC = (b"\x88\x1b\x03\x6f", b"\x88\x1b\x03\x70", b"\x88\x1b\x03\x71")
_COUNTS_PER_FRINGE = (4096, 32768, 131072)
_NO_DATA = 2147483640
_METRES = {"NanoMeters": 1e-9, "MicroMeters": 1e-6, "MilliMeters": 1e-3, "Meters": 1.0}


def is_metropro(path: Path) -> bool:
    """Whether a `.dat` file is MetroPro's, and no text table."""
    with path.open("rb") as file:
        return file.read(4) in _MAGIC


def read_metropro(path: Path) -> Measured:
    """Return the heights in a `.dat` file, in metres."""
    content = path.read_bytes()

    def at(offset: int, form: str) -> Any:
        return struct.unpack_from(f">{form}", content, offset)[0]

    rows, columns, start = at(70, "H"), at(68, "H"), at(6, "I") + at(60, "I")
    if not rows * columns or len(content) < start + 4 * rows * columns:
        raise SystemFileError(f"'{path}' has no phase data, or is cut short. Save it from MetroPro again")
    counts = np.frombuffer(content, ">i4", rows * columns, start).reshape(rows, columns)
    scale = at(164, "f")
    metres = scale * at(168, "f") * at(176, "f") / _COUNTS_PER_FRINGE[at(218, "H")]
    return _heights(path, np.where(counts < _NO_DATA, counts, np.nan), metres, (at(184, "f"),) * 2, scale)


def read_mx(path: Path) -> Measured:
    """Return the heights in a `.datx` file, in metres."""
    h5py = require_extra("h5py")
    with h5py.File(path, "r") as file:
        surfaces = list(file["Data/Surface"].values()) if "Data/Surface" in file else []
        if len(surfaces) != 1 or surfaces[0].file != file or surfaces[0].external or surfaces[0].is_virtual:
            raise SystemFileError(f"'{path}' must hold one surface of its own. Save a single map from Mx")
        require_unpacked(path, 8.0 * surfaces[0].size)
        values, notes = (
            np.array(surfaces[0], np.float64),
            {key: np.ravel(item)[0] for key, item in surfaces[0].attrs.items()},
        )
    unit = notes["Unit"].decode() if isinstance(notes["Unit"], bytes) else str(notes["Unit"])
    if unit not in ("Fringes", *_METRES):
        raise SystemFileError(f"'{path}' has its heights in {unit}. Save them in fringes or nanometres")
    scale = float(notes.get("Interferometric Scale Factor", 0.5))
    metres = _METRES.get(unit) or float(notes["Wavelength"] * notes["Obliquity Factor"]) * scale
    x, y = (float(notes[key][2][1]) if key in notes else 0.0 for key in ("X Converter", "Y Converter"))
    return _heights(path, np.where(values >= notes.get("No Data", math.inf), np.nan, values), metres, (x, y), scale)


def _heights(path: Path, values: NDArray[Any], metres: float, pitch: tuple[float, float], scale: float) -> Measured:
    """A scale factor of one half makes the heights those of a surface. Any other leaves their meaning open."""
    if values.ndim != 2 or not 0 < abs(metres) < math.inf:
        raise SystemFileError(f"'{path}' has no map, or no wavelength or scale factor. Save it again")
    is_calibrated = all(0 < step < math.inf for step in pitch)
    return Measured(values[::-1] * metres, pitch if is_calibrated else None, 1.0, "surface" if scale == 0.5 else None)
