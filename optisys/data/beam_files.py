"""Zemax's beam files, `.zbf`.

A sample's |E|² is its power, and the origin is sample n/2. Outside the pilot beam's Rayleigh range, phases are relative
to a sphere about its waist. They have the opposite sign to ours.
"""

import dataclasses
import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    """Return the amplitude in √W/m: [y, x], or (Ex, Ey) as [2, y, x]. The samples include the sphere's phase."""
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
    x, y = (1 / z if abs(z := lengths[f"z{name}"]) > abs(lengths[f"rayleigh_{name}"]) else 0.0 for name in "xy")
    pitch = lengths["dx"], lengths["dy"]
    beam = Measured(values, pitch, None, "beam", lengths["wavelength"] * index, index, curvatures=(x, y))
    return dataclasses.replace(beam, values=values * sphere_on_samples(beam) / math.sqrt(math.prod(pitch)))


def sphere_phase(beam: Measured, x: Any, y: Any) -> Any:
    """Return the phase in rad of a beam's reference sphere, at arrays or tensors of places in m from its origin."""
    assert beam.wavelength
    along_x, along_y = beam.curvatures[0] * x, beam.curvatures[1] * y
    path = (along_x * x + along_y * y) / (1 + (1 + along_x**2 + along_y**2) ** 0.5)
    return 2 * math.pi * beam.index / beam.wavelength * path


def sphere_on_samples(beam: Measured) -> NDArray[np.complex128]:
    """Return the reference sphere's factor at a beam's samples, [y, x]."""
    assert beam.pitch
    counts = beam.values.shape[::-1]
    x, y = ((np.arange(count) - count // 2) * pitch for count, pitch in zip(counts, beam.pitch, strict=False))
    return np.exp(1j * sphere_phase(beam, x, y[:, None]))  # type: ignore[no-any-return]


def resolves_sphere(beam: Measured) -> bool:
    """Whether the sphere's phase changes by less than π from one sample to the next, all over the window."""
    assert beam.pitch and beam.wavelength
    sides = zip(beam.values.shape[::-1], beam.pitch, beam.curvatures, strict=False)
    return all(count * pitch**2 * abs(bend) * beam.index < beam.wavelength for count, pitch, bend in sides)


def beam_bytes(beam: Measured, radii: tuple[float, float]) -> bytes:
    """Return a file of version 1, in millimetres, whose pilot beam has these radii and the beam's sphere."""
    assert beam.pitch and beam.wavelength
    wavelength = beam.wavelength / beam.index
    lengths = {"wavelength": wavelength}
    for name, pitch, radius, curvature in zip("xy", beam.pitch, radii, beam.curvatures, strict=True):
        lengths[f"z{name}"] = z = 1 / curvature if curvature else 0.0
        waist = min(wavelength * abs(z) / (math.pi * radius), math.sqrt(wavelength * abs(z)) / 2) if z else radius
        lengths |= {f"d{name}": pitch, f"waist_{name}": waist, f"rayleigh_{name}": math.pi * waist**2 / wavelength}
    header = {key: value / _METRES[0] for key, value in lengths.items()} | {"index": beam.index}
    return b"".join(
        [
            _WHOLE_NUMBERS.pack(1, *beam.values.shape[::-1][:2], beam.values.ndim - 2, 0, 0, 0, 0, 0),
            np.array([header.get(key, 0.0) for key in _KEYS[1]], "<f8").tobytes(),
            (beam.values.conj() * sphere_on_samples(beam) * math.sqrt(math.prod(beam.pitch))).astype("<c16").tobytes(),
        ]
    )
