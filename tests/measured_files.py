"""Small maps and beams in the formats that other programs write."""

import struct

import h5py
import numpy as np
from astropy.io import fits
from truth import light_of

import optisys as osy
from optisys import elements as el
from optisys.interop import write_zbf

HEIGHTS = np.array([[1.0, 2, np.nan, 4], [-3, 5, 6, 0], [2, 2, 1, 7]])
"""With y ascending. Zygo's files start with the top row."""


def zygo_dat(path):
    header = bytearray(834)
    struct.pack_into(">4sHI", header, 0, b"\x88\x1b\x03\x6f", 1, 834)
    struct.pack_into(">I4xHH", header, 60, 6, 4, 3)
    struct.pack_into(">ff4xf4xf", header, 164, 0.5, 2**-21, 1.0, 2**-17)
    struct.pack_into(">H", header, 218, 1)
    path.write_bytes(header + bytes(6) + np.nan_to_num(1000 * HEIGHTS[::-1], nan=2147483640).astype(">i4").tobytes())
    return 2 * 1000 * 0.5 * 2**-21 / 32768, 2**-17


def zygo_datx(path):
    converter = np.array([(b"LateralCat", b"Pixels", [0, 1e-5, 0, 0])], [("a", "S12"), ("b", "S8"), ("c", "f8", 4)])
    with h5py.File(path, "w") as file:
        surface = file.create_dataset("Data/Surface/{A}", data=np.nan_to_num(HEIGHTS[::-1] / 100, nan=1e308))
        surface.attrs.update({"Unit": "Fringes", "No Data": 1e308, "Wavelength": 6e-7, "Obliquity Factor": 1.0})
        surface.attrs.update({"Interferometric Scale Factor": 0.5, "X Converter": converter, "Y Converter": converter})
    return 6e-9, 1e-5


def fits_map(path):
    fits.PrimaryHDU(HEIGHTS, fits.Header({"BUNIT": "nm", "PIXELSCL": 1e-5, "PIXUNIT": "meters"})).writeto(path)
    return 1e-9, 1e-5


def beam_file(path, polarization=None):
    field = light_of(el.Gaussian(2e-5, tilt=(3e-3, 0), polarization=polarization), grid=osy.Grid((33, 29), 5e-6))
    write_zbf(field, path)
    return field


def converging_beam(path, radii=(2e-3, 2e-3), distances=(0.1, 0.1), jones=None, index=1.0):
    """128² samples at 1 µm, 12 mm wide, with a flat phase about a reference sphere that they are far from resolving.

    `jones` gives (Ex, Ey) from x and y.
    """
    pitch, wavelength = 12e-3 / 128, 1e-6 / index
    x, y = np.meshgrid(*[(np.arange(128) - 64) * pitch] * 2)
    values = np.exp(-((x / radii[0]) ** 2) - (y / radii[1]) ** 2) * (np.array(jones(x, y)) if jones else 1)
    pilots = []
    for radius, distance in zip(radii, distances, strict=True):
        waist = wavelength * distance / (np.pi * radius)
        pilots += [-distance, np.pi * waist**2 / wavelength, waist]
    lengths = 1e3 * np.array([pitch, pitch, *pilots, wavelength])
    header = struct.pack("<9i20d", 1, 128, 128, jones is not None, 0, 0, 0, 0, 0, *lengths, index, *[0] * 10)
    path.write_bytes(header + (values / np.linalg.norm(values)).astype("<c16").tobytes())
    return {"file": path}


WRITERS = {"a.dat": zygo_dat, "a.datx": zygo_datx, "a.fits": fits_map}
