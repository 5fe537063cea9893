"""FITS images, through astropy, placed by the linear coordinates of the FITS standard (version 4, section 8)."""

import importlib
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optisys.data.measured import Measured
from optisys.data.text import require_unpacked
from optisys.runtime.errors import SystemFileError
from optisys.runtime.extras import require_extra

_RADIANS = {"rad": 1.0, "radian": 1.0, "deg": math.pi / 180, "degree": math.pi / 180}
_RADIANS |= dict.fromkeys(("wave", "wavelength", "lambda"), 2 * math.pi)
_NOT_LINEAR = re.compile(r"[AB]_ORDER|(CPDIS|CQDIS|D2IMDIS)[12]")
_AXES = (1, 2)


def read_fits(path: Path, key: Any = None) -> Measured:
    """Return the first image in a file, or that whose name or number is `key`, with x and y ascending."""
    require_extra("astropy")
    library = importlib.import_module("astropy.io.fits")
    with warnings.catch_warnings(action="ignore"), library.open(path, do_not_scale_image_data=True) as parts:
        images = [part for part in (parts if key is None else [parts[key]]) if part.is_image and part.shape]
        if not images:
            raise SystemFileError(f"'{path}' holds no image{'' if key is None else f' under {key!r}'}")
        require_unpacked(path, 8.0 * math.prod(images[0].shape))
        header, values = images[0].header, np.array(images[0].data, dtype=np.float64)
        if header["BITPIX"] > 0 and "BLANK" in header:
            values[values == header["BLANK"]] = np.nan
        values = values * header.get("BSCALE", 1) + header.get("BZERO", 0)
        return Measured(**_placed(path, values, header), **_units(header))


def _units(header: Any) -> dict[str, Any]:
    """Return the size of `BUNIT`. Waves are a length if `WAVELEN` gives their wavelength in metres, as POPPY's does."""
    radians = _RADIANS.get(str(header.get("BUNIT")).strip().lower().removesuffix("s"))
    wavelength = header.get("WAVELEN")
    is_length = radians == 2 * math.pi and isinstance(wavelength, float) and 0 < wavelength < 0.01
    unit = wavelength if is_length else _metres(header.get("BUNIT"))
    return {"unit": unit, "radians": radians, "unit_name": str(header.get("BUNIT") or "").strip()}


def _metres(unit: Any) -> float | None:
    units = importlib.import_module("astropy.units")
    name = re.sub(r"s? */ *pix(el)?$|(?<=\w\w)s$", "", str(unit).strip().lower()).replace("metre", "meter")
    try:
        return float(f"{units.Unit(name).to('m'):.12g}")
    except ValueError:
        return None


def _placed(path: Path, values: NDArray[Any], header: Any) -> dict[str, Any]:
    """Return the values on upright pixels, with their pitch and their place."""
    names = [f"CTYPE{i} = {header[f'CTYPE{i}']}" for i in _AXES if re.match(r".{4}-\w", str(header.get(f"CTYPE{i}")))]
    names += filter(_NOT_LINEAR.fullmatch, header)
    if values.ndim < 2:
        return {"values": values, "pitch": _stated_pitch(header)}
    matrix, doubts = _matrix(header), []
    lengths = [_metres(header.get(f"CUNIT{i}")) for i in _AXES]
    is_scaled = not names and all(lengths) and any(re.match(r"CDELT[12]|(CD|PC)0*[12]_?0*[12]$", key) for key in header)
    scales = np.array(lengths if is_scaled else [1, 1], float)
    middle, counts = np.zeros(2), np.array(values.shape[::-1][:2])
    if names:
        matrix = np.eye(2)
        doubts.append(
            f"'{path.name}' has sky or distorted coordinates ({', '.join(names)}), which are ignored: it is centred, "
            "with its first row lowest. If that is meant, remove those keys"
        )
    elif any(f"{name}{i}" in header for name in ("CRPIX", "CRVAL") for i in _AXES):
        pixel, place = (np.array([float(header.get(f"{name}{i}", 0)) for i in _AXES]) for name in ("CRPIX", "CRVAL"))
        middle = scales * (place + matrix @ ((counts + 1) / 2 - pixel))
    if str(header.get("ROWORDER")).strip().upper() == "TOP-DOWN" and (np.diag(matrix) > 0).all():
        matrix, middle = matrix * [[1], [-1]], middle * [1, -1]
    matrix = scales[:, None] * matrix
    steps = np.hypot(*matrix.T)
    if not (steps.all() and abs(np.linalg.det(turn := matrix / steps[:, None])) > 1e-3):
        raise SystemFileError(f"'{path}' has pixels of no area, by its keys CDELTi, PCi_j or CDi_j. Correct those")
    if is_oblique := np.abs(turn - turn.round()).max() * counts.max() > 0.01:  # by a hundredth of a pixel at the rim
        values = _interpolated(path, values, turn)
        doubts.append(
            f"'{path.name}' is turned or sheared by its keys PCi_j, CDi_j or CROTA2, so it was interpolated onto "
            "upright pixels. That smooths its finest detail, and spoils a wrapped phase: if need be, save it upright"
        )
    else:
        values = values.swapaxes(-1, -2) if abs(turn[0, 1]) > 0.5 else values
        values = np.flip(values, tuple(-1 - axis for axis in (0, 1) if turn[axis].sum() < 0)).copy()
    return {
        "values": values,
        "pitch": tuple(steps.tolist()) if is_scaled else _stated_pitch(header),
        "offset": tuple((middle / steps).tolist()),
        "is_interpolated": bool(is_oblique),
        "doubts": tuple(doubts),
    }


def _matrix(header: Any) -> NDArray[np.float64]:
    """Return the step in (x, y) for a step in (column, row). Of the three ways to state it, the newest counts."""

    def stated(name: str, default: NDArray[np.float64]) -> NDArray[np.float64] | None:
        entries = [header.get(f"{name}{i}_{j}", header.get(f"{name}00{i}00{j}")) for i in _AXES for j in _AXES]
        filled = [usual if entry is None else float(entry) for entry, usual in zip(entries, default.flat, strict=True)]
        return None if entries.count(None) == 4 else np.reshape(filled, (2, 2))

    steps = np.diag([float(header.get(f"CDELT{i}", 1)) for i in _AXES])
    if (turn := stated("PC", np.eye(2))) is not None:
        return steps @ turn
    if (matrix := stated("CD", np.zeros((2, 2)))) is not None:
        return matrix
    angle = math.radians(float(header.get("CROTA2", header.get("CROTA1", 0))))
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return np.asarray(turn @ steps)


def _interpolated(path: Path, values: NDArray[Any], turn: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return an image on the upright pixels that hold it, with the same middle. Those outside it are NaN."""
    from scipy.ndimage import affine_transform

    turn, counts = turn[::-1, ::-1], np.array(values.shape[-2:])
    shape = np.ceil(np.abs(turn) @ counts).astype(int)
    require_unpacked(path, 8.0 * math.prod(values.shape[:-2]) * shape.prod())
    back = np.linalg.inv(turn)
    start = (counts - 1) / 2 - back @ (shape - 1) / 2

    def turned(image: NDArray[Any]) -> NDArray[np.float64]:
        has_data = ~np.isnan(image)
        total, weight = (
            affine_transform(part, back, start, tuple(shape), order=1, mode="grid-constant")
            for part in (np.where(has_data, image, 0), 1.0 * has_data)
        )
        return np.where(weight > 0.5, total / weight, np.nan)

    return np.reshape([turned(image) for image in values.reshape(-1, *counts)], (*values.shape[:-2], *shape))


def _stated_pitch(header: Any) -> tuple[float, float] | None:
    """Return the pitch in POPPY's keys, if it is a length."""
    for key, unit in (("PIXELSCL", header.get("PIXUNIT")), ("PIXSCALE", header.get("PIXUNIT")), ("PUPLSCAL", "m")):
        if (pitch := float(header.get(key, 0)) * (_metres(unit) or 0)) > 0:
            return pitch, pitch
    return None
