"""Rigorous coupled-wave analysis (RCWA) of a square lattice of pillars, by `meent`.

`meent` makes the Fourier matrices of the permittivity, finds the layer's modes, and matches them at its two faces. Two
steps are put between those. The two sequences in which Li's factorisation rules can be applied are averaged, since on a
curved wall they err in opposite directions. And the cell's two mirror planes fold the (2N + 1)² Fourier orders into
(N + 1)², which changes no result. Oblique light keeps one of those planes.
"""

import importlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_STEPS = 64
"""Of the staircase that stands for a quarter of a circle."""


@dataclass(frozen=True)
class Pillar:
    """One cell of the lattice, at one wavelength. Lengths are in metres.

    Attributes:
        width, length: the pillar's full sizes along x and y. If it `is_round`, they are its two diameters.
        index: the pillar's, as n + ik with k ≥ 0 for absorption. `substrate` and `surrounding` are real indices.
        sine: n·sin θ of the light, which lies in the x-z plane.
    """

    is_round: bool
    width: float
    length: float
    height: float
    period: float
    wavelength: float
    index: complex
    substrate: float
    surrounding: float
    sine: float = 0.0


def transmission(pillar: Pillar, orders: int, is_s: bool = False) -> complex:
    """Return the zero order's t for p light (x), or for s light (y), with Fourier orders −`orders` to `orders`.

    t = √(n·cos θ above / n·cos θ in the substrate) · E(top of the pillars) / E_incident(their foot), with time as
    exp(−iωt). So |t|² is the power transmittance.
    """
    solver = importlib.import_module("meent.on_numpy.emsolver.transfer_method")
    rows, columns = orders + 1, 2 * orders + 1 if pillar.sine else orders + 1
    # meent illuminates the middle one of its list of orders, so the zero order is rolled to that place.
    row, column = divmod(rows * columns // 2, columns)
    along_x = np.roll(np.fft.ifftshift(np.arange(-orders, orders + 1)) if pillar.sine else np.arange(columns), column)
    along_y = np.roll(np.arange(rows), row)
    kx, ky = (along * (pillar.wavelength / pillar.period) + 0j for along in (along_x, along_y))
    kx += pillar.sine
    kx[kx == 0] = 1e-20  # it takes the azimuth as arctan(ky / kx)
    parities = np.array([(1, 1), (-1, -1), (-1, 1)]) * (-1 if is_s else 1)  # of E_x, E_y and E_z, in x and in y
    travelling = (np.arange(-orders, orders + 1)[:, None] == along_x).astype(float)
    for_x, for_y, for_z = (
        _folded(matrix, travelling if pillar.sine else _standing_waves(along_x, in_x), _standing_waves(along_y, in_y))
        for matrix, (in_x, in_y) in zip(_permittivity_matrices(pillar, orders), parities, strict=True)
    )
    media = pillar.substrate, pillar.surrounding
    kz_in, kz_out, azimuths, *exit_face = solver.transfer_2d_1(kx, ky, *media)
    modes = solver.transfer_2d_2(kx, ky, for_x, for_y, np.linalg.inv(for_z))
    wavenumber = 2 * math.pi / pillar.wavelength
    entrance_face = solver.transfer_2d_3(wavenumber, *modes, pillar.height, azimuths, *exit_face)[1:4]
    angles = math.pi / 2 * is_s, math.asin(pillar.sine / pillar.substrate)
    result, _ = solver.transfer_2d_4(columns, rows, *entrance_face, kz_in, kz_out, *angles, *media)
    # For p polarisation it gives i·n·E, with time as exp(+iωt).
    electric = result["res"]["T_s"] if is_s else -1j * result["res"]["T_p"] / pillar.surrounding
    below, above = (math.sqrt(index**2 - pillar.sine**2) for index in media)
    return complex(np.conj(electric[row, column]) * math.sqrt(above / below))


def _permittivity_matrices(pillar: Pillar, orders: int) -> list[NDArray[Any]]:
    """Return the matrices that take E_x, E_y and E_z to D, each [order y, order x, order y, order x]."""
    series = importlib.import_module("meent.on_numpy.emsolver.fourier_analysis").cfs2d
    is_inside, edges = _outline(pillar.is_round)
    cell = np.where(is_inside, np.conj(pillar.index) ** 2, pillar.surrounding**2)
    x, y = (
        np.append(np.clip(0.5 + edges * size / pillar.period, 0, 1), 1.0)[:, None]
        for size in (pillar.width, pillar.length)
    )
    shape = (2 * orders + 1,) * 4
    continuities = (0, 1), (1, 0)  # of E_x, then of E_y: across walls that face x, and across those that face y
    direct = [series(cell, x, y, *continuity, orders, orders).reshape(shape) for continuity in continuities]
    exchanged = (
        direct
        if pillar.width == pillar.length
        else [series(cell.T, y, x, *continuity, orders, orders).reshape(shape) for continuity in continuities]
    )
    means = [(one + other.transpose(1, 0, 3, 2)) / 2 for one, other in zip(direct, exchanged[::-1], strict=True)]
    return [*means, series(cell, x, y, 1, 1, orders, orders).reshape(shape)]


def _outline(is_round: bool) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Return a centred pillar of unit width as rectangular tiles: which are inside it, [y, x], and the edges between.

    A circle is a staircase of the same area, whose corners lie alternately just inside and just outside it.
    """
    steps = _STEPS if is_round else 1
    edges = np.sin(math.pi * np.arange(1, steps + 1) / (2 * steps + 1))
    quarter = np.diff(edges, prepend=0) @ edges[::-1]
    edges *= math.sqrt((math.pi / 4 if is_round else 1) / 4 / quarter)
    rings = np.abs(np.arange(-steps, steps + 1))
    return rings[:, None] + rings < steps, np.concatenate([-edges[::-1], edges])


def _standing_waves(orders: NDArray[Any], parity: int) -> NDArray[np.float64]:
    """Return the cosines (parity 1) or sines (−1) of these orders as unit columns over −N to N. Sine 0 is zero."""
    signed = np.arange(1 - len(orders), len(orders))[:, None]
    waves: NDArray[np.float64] = ((signed == orders) + parity * (signed == -orders)) / np.where(orders, 2**0.5, 2)
    return waves


def _folded(matrix: NDArray[Any], in_x: NDArray[np.float64], in_y: NDArray[np.float64]) -> NDArray[Any]:
    """Return a permittivity matrix in a basis of standing waves.

    The sines of order zero keep their places, and couple to nothing. A permittivity of −1 keeps them off their cut-off.
    """
    folded = np.einsum("abcd,ai,bj,ck,dl->ijkl", matrix, in_y, in_x, in_y, in_x, optimize=True)
    is_empty = ~np.outer(in_y.any(0), in_x.any(0)).ravel()
    return np.asarray(folded.reshape(len(is_empty), -1) - np.diag(is_empty))
