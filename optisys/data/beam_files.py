"""Zemax's beam files, `.zbf`.

A sample's |E|² is its power, and the origin is sample n/2. Outside the pilot beam's Rayleigh range, phases are relative
to a sphere about its waist. They have the opposite sign to ours.
"""

import math
import struct
from pathlib import Path

import numpy as np

from optisys.data.measured import Measured
from optisys.runtime.errors import SystemFileError

_METRES = (1e-3, 1e-2, 0.0254, 1.0)
_WHOLE_NUMBERS = struct.Struct("<9i")
_KEYS = (
    ("dx", "dy", "zx", "rayleigh_x", "wavelength", "zy", "rayleigh_y", "waist_x", "waist_y", "index"),
    ("dx", "dy", "zx", "rayleigh_x", "waist_x", "zy", "rayleigh_y", "waist_y", "wavelength", "index", *"-" * 10),
)
"""The doubles in the header of each version."""


def read_beam(path: Path) -> Measured:
    """Return the amplitude in √W/m: [y, x], or (Ex, Ey) as [2, y, x]."""
    content = path.read_bytes()
    version, columns, rows, is_polarised, unit, *_ = _WHOLE_NUMBERS.unpack_from(content)
    if version not in (0, 1) or not 0 <= unit < len(_METRES) or min(columns, rows) < 1:
        raise SystemFileError(f"'{path}' is no binary Zemax beam file of version 0 or 1. Save it as one")
    doubles = struct.Struct(f"<{len(_KEYS[version])}d")
    header = dict(zip(_KEYS[version], doubles.unpack_from(content, _WHOLE_NUMBERS.size), strict=True))
    shape, start = (*(2,) * bool(is_polarised), rows, columns), _WHOLE_NUMBERS.size + doubles.size
    if len(content) < start + 16 * math.prod(shape):
        raise SystemFileError(f"'{path}' is cut short: it should hold {columns} × {rows} samples. Save it again")
    index, lengths = header["index"], {key: value * _METRES[unit] for key, value in header.items()}
    if not all(1e-15 < value < 1e9 for value in (lengths["dx"], lengths["dy"], lengths["wavelength"], index)):
        raise SystemFileError(f"'{path}' has no valid pitch, wavelength or index. Save it again")
    values = np.frombuffer(content, "<c16", math.prod(shape), start).reshape(shape).conj()
    for name, shape_of_line, count in (("x", (-1,), columns), ("y", (-1, 1), rows)):
        if abs(radius := lengths[f"z{name}"]) > abs(lengths[f"rayleigh_{name}"]):
            places = (np.arange(count).reshape(shape_of_line) - count // 2) * lengths[f"d{name}"]
            values = values * np.exp(1j * np.pi * places**2 / (lengths["wavelength"] * radius))
    pitch = lengths["dx"], lengths["dy"]
    return Measured(values / math.sqrt(math.prod(pitch)), pitch, None, "beam", lengths["wavelength"] * index, index)


def beam_bytes(beam: Measured, waists: tuple[float, float]) -> bytes:
    """Return a file of version 1, in millimetres, whose pilot beam has these waists on its plane."""
    assert beam.pitch and beam.wavelength
    wavelength = beam.wavelength / beam.index
    lengths = {"wavelength": wavelength}
    for name, pitch, waist in zip("xy", beam.pitch, waists, strict=True):
        lengths |= {f"d{name}": pitch, f"waist_{name}": waist, f"rayleigh_{name}": math.pi * waist**2 / wavelength}
    header = {key: value / _METRES[0] for key, value in lengths.items()} | {"index": beam.index}
    return b"".join(
        [
            _WHOLE_NUMBERS.pack(1, *beam.values.shape[::-1][:2], beam.values.ndim - 2, 0, 0, 0, 0, 0),
            np.array([header.get(key, 0.0) for key in _KEYS[1]], "<f8").tobytes(),
            (beam.values.conj() * math.sqrt(math.prod(beam.pitch))).astype("<c16").tobytes(),
        ]
    )
