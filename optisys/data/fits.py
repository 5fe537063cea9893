"""FITS images, through astropy."""

import importlib
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from optisys.data.measured import Measured
from optisys.data.text import require_unpacked
from optisys.runtime.errors import SystemFileError
from optisys.runtime.extras import require_extra

_PREFIXES = {
    "": 1.0,
    "c": 1e-2,
    "centi": 1e-2,
    "m": 1e-3,
    "milli": 1e-3,
    "u": 1e-6,
    "micro": 1e-6,
    "n": 1e-9,
    "nano": 1e-9,
}
_METRES = {prefix + metre: size for prefix, size in _PREFIXES.items() for metre in ("m", "meter", "metre")}
_METRES["micron"] = 1e-6


def read_fits(path: Path, key: Any = None) -> Measured:
    """Return the first image in a file, or that whose name or number is `key`. Its first row is the lowest."""
    require_extra("astropy")
    with warnings.catch_warnings(action="ignore"), importlib.import_module("astropy.io.fits").open(path) as parts:
        images = [part for part in (parts if key is None else [parts[key]]) if part.is_image and part.shape]
        if not images:
            raise SystemFileError(f"'{path}' holds no image{'' if key is None else f' under {key!r}'}")
        require_unpacked(path, 8.0 * math.prod(images[0].shape))
        header, values = images[0].header, np.array(images[0].data, dtype=np.float64)
        return Measured(values, _pitch(header), _metres(header.get("BUNIT")))


def _metres(unit: Any) -> float | None:
    return _METRES.get(str(unit).strip().lower().removesuffix("s"))


def _pitch(header: Any) -> tuple[float, float] | None:
    """Return the pitch in the standard's keys or in POPPY's, if it is a length."""
    for keys, units in (
        (("CDELT1", "CDELT2"), (header.get("CUNIT1"), header.get("CUNIT2"))),
        (("PIXELSCL",) * 2, (header.get("PIXUNIT"),) * 2),
        (("PUPLSCAL",) * 2, ("m",) * 2),
    ):
        x, y = (float(header.get(key, 0)) * (_metres(unit) or 0) for key, unit in zip(keys, units, strict=True))
        if x > 0 and y > 0:
            return x, y
    return None
