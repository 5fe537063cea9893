import numpy as np
import pytest
from truth import beam, beam_field, carrier, error, kernel, mesh, point_sum, random_field, snr

import optisys as osy

WAVELENGTH = 500e-9


def algorithm_1(field, z, window):
    """The paper's steps, as they stand, with exp(ikz) counted once."""
    (rows, columns), k = field.grid.shape, 2 * np.pi / WAVELENGTH
    wide = osy.Grid((2 * columns, 2 * rows), field.grid.pitch, field.grid.center)
    data = np.pad(field.data.numpy(), ((rows // 2,) * 2, (columns // 2,) * 2))
    sx, sy = (WAVELENGTH * np.fft.fftfreq(n, pitch) for n, pitch in zip(wide.samples, wide.pitch, strict=True))
    squared = sx**2 + sy[:, None] ** 2
    cosine = np.sqrt(1 - squared)
    passed = (z * abs(sx / cosine - sx) <= field.grid.size[0]) & (
        z * abs(sy[:, None] * (1 / cosine - 1)) <= field.grid.size[1]
    )
    data = np.fft.ifft2(np.fft.fft2(data) * passed * np.exp(1j * k * z * (cosine - 1 + squared / 2)))
    x, y = (
        np.exp(0.5j * k / z * np.subtract.outer(a.numpy(), b.numpy()) ** 2)
        for a, b in ((window.x, wide.x), (window.y, wide.y))
    )
    return carrier(z, WAVELENGTH) / (1j * WAVELENGTH * z) * np.prod(wide.pitch) * (y @ data @ x.T)


@pytest.mark.parametrize("transform", [None, "czt", "mtp"])
@pytest.mark.parametrize("window", [osy.Grid((300, 211), (0.2e-6, 0.5e-6), (20e-6, -9e-6)), osy.Grid((130, 7), 4e-6)])
def test_each_point_branch_is_algorithm_1(transform, window):
    field = random_field(osy.Grid((96, 80), (1e-6, 1.2e-6), (5e-6, 2e-6)))
    assert (
        error(osy.propagate(field, 8e-3, window, "easm", transform=transform), algorithm_1(field, 8e-3, window)) < 1e-10
    )


def test_the_point_branches_agree_to_round_off():
    field, window = random_field(osy.Grid((97, 80), 1e-6)), osy.Grid((220, 181), 0.6e-6, (3e-6, 9e-6))
    first, *others = (osy.propagate(field, 2e-3, window, "easm", transform=name) for name in ("czt", "mtp", None))
    assert max(error(other, first) for other in others) < 1e-12


def test_a_square_opening_on_a_shifted_zoomed_window():
    grid, window = osy.Grid(256, 1e-6), osy.Grid((23, 14), (1.7e-6, 3.1e-6), (40e-6, -25e-6))
    x, y = mesh(grid)
    field = osy.Field((abs(x) < 64e-6) * (abs(y) < 64e-6), grid, WAVELENGTH)
    found, exact = osy.propagate(field, 4e-3, window, "easm"), point_sum(field, 4e-3, window)
    assert snr(found, exact) > 140
    assert error(found, exact) < 1e-7


def test_an_uneven_window():
    field = beam_field(osy.Grid(96, 1e-6), WAVELENGTH, 8e-6)
    window = osy.Grid.from_axes(["-30 um", "-2 um", 0, "55 um"], np.geomspace(1e-6, 40e-6, 9))
    assert error(osy.propagate(field, 1e-3, window, "easm"), beam(window, 1e-3, WAVELENGTH, 8e-6)) < 1e-12
    with pytest.raises(osy.SamplingError, match="mtp"):
        osy.propagate(field, 1e-3, window, "easm", transform="czt")


@pytest.mark.parametrize(("distance", "least"), [(1024e-6, 125), (512e-6, 68), (128e-6, 25)])
def test_zero_order_hold_is_the_pixel_integrated_sum(distance, least):
    grid, window = osy.Grid(128, 1e-6), osy.Grid(8, 16e-6)
    x, y = mesh(grid)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    inside = (np.arange(64)[:, None] - 31.5 + nodes / 2).ravel() * 1e-6
    area = np.outer(*[np.tile(weights / 2, 64)] * 2) * 1e-12
    exact = [
        [(kernel(u - inside, v - inside[:, None], distance, WAVELENGTH) * area).sum() for u in window.x.numpy()]
        for v in window.y.numpy()
    ]
    field = osy.Field((abs(x) < 32e-6) * (abs(y) < 32e-6), grid, WAVELENGTH)
    assert snr(osy.propagate(field, distance, window, "easm", model="zoh", check_limits=False), exact) > least


def test_the_limits_are_inclusive_and_can_be_lifted():
    field = beam_field(osy.Grid(64, 1e-6), WAVELENGTH, 5e-6)
    z_min = 2 * 64e-6 * 1e-6 / WAVELENGTH
    osy.propagate(field, z_min, method="easm")
    osy.propagate(field, 3 * z_min, osy.Grid(65, 3e-6), "easm")
    with pytest.raises(osy.SamplingError, match="z_min = 256 µm"):
        osy.propagate(field, 0.99 * z_min, osy.Grid(8, 1e-6), "easm")
    with pytest.raises(osy.SamplingError, match="M_max = 3"):
        osy.propagate(field, 3 * z_min, osy.Grid(65, 3.01e-6), "easm")
    osy.propagate(field, 0.99 * z_min, method="easm", check_limits=False)
    osy.propagate(field, 0.5 * z_min, osy.Grid(8, 1e-6), "easm", model="zoh")


def test_vignetting_is_warned_of_only_if_it_cuts_light():
    grid, window = osy.Grid(64, 0.5e-6), osy.Grid(33, 60e-6)
    with pytest.warns(osy.SamplingWarning, match="vignetting"):
        osy.propagate(random_field(grid), 4e-3, window, "easm")
    osy.propagate(beam_field(grid, WAVELENGTH, 3.5e-6), 4e-3, window, "easm")
