import numpy as np
import pytest
import scipy.integrate
import scipy.special
import torch
from truth import (
    approx,
    carrier,
    chain,
    dipole_beam,
    error,
    light_of,
    mesh,
    probe,
    slope_by_autograd,
    slope_by_differences,
)

import optisys as osy
from optisys import elements as el
from optisys.propagators.linear import sweep

WAVELENGTH = 500e-9
EXACT = [
    "pec_e",
    "luneburg",
    "pmc_e",
    "vasm",
    "pec_h",
    "pmc_h",
    "stratton_chu",
    "quasi_stratton_chu",
    ["pec_h", "pmc_h"],
]
GRID = osy.Grid((100, 91), 0.16e-6)
TIGHT = {"waist": 1.2e-6, "moment": (1, 0.6j, 0.2), "sines": (0.1, -0.07)}


def tight_beam(grid=GRID, z=0.0, **options):
    e, h = dipole_beam(grid, z, WAVELENGTH, **TIGHT | options)
    return osy.VectorField(e, grid, WAVELENGTH, h=h)


def worst_error(found, exact):
    return max(error(a, b) for a, b in zip([*found.e, *found.h], [*exact.e, *exact.h], strict=True))


@pytest.mark.parametrize("formalism", EXACT)
@pytest.mark.parametrize(
    ("method", "distance", "pitch"),
    [
        ("auto", 0, 0.16e-6),
        ("auto", 2e-6, 0.2e-6),
        ("auto", 2e-3, 2e-5),
        ("auto", 1e-3, 1e-6),
        ("easm", 12e-6, 0.2e-6),
        ("easm", 2e-4, 1e-6),
    ],
)
def test_every_exact_formalism_carries_a_maxwell_beam(formalism, method, distance, pitch):
    window = osy.Grid((36, 31), pitch, (0.1 * distance, -0.07 * distance))
    found = osy.propagate(tight_beam(), distance, window, method, formalism=formalism)
    assert worst_error(found, tight_beam(window, distance)) < 2e-5


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_the_matrix_on_a_coarse_lattice_is_the_matrix_on_the_source(tolerance):
    grid, window = osy.Grid(200, 1e-6), osy.Grid((60, 51), 4e-6, (3e-4, 0))
    beam = tight_beam(grid, waist=4e-6, sines=(0.02, 0))
    found = osy.propagate(beam, 0.01, window, "fast_rs", tolerance=tolerance, formalism="stratton_chu")
    assert worst_error(found, tight_beam(window, 0.01, waist=4e-6, sines=(0.02, 0))) < tolerance


def test_any_scalar_method_carries_vector_fields():
    class Mine(osy.Propagator):
        def forward(self, field, distance, to):
            return osy.propagate(field, distance, to, "rs")

    assert worst_error(osy.propagate(tight_beam(), 5e-6, method=Mine(), formalism="pmc_h"), tight_beam(z=5e-6)) < 2e-5


def test_svd_is_the_paraxial_form():
    grid = osy.Grid(96, 1e-6)
    beam = tight_beam(grid, waist=8e-6, sines=(0, 0), moment=(1, 0, 0))
    assert 1e-5 < error(osy.propagate(beam, 0, formalism="svd").e[2], beam.e[2]) < 1e-3


def test_the_matrix_does_not_wrap_round_the_window():
    grid = osy.Grid(64, 1e-6)
    x, y = mesh(grid)
    ex = np.exp(-((x - 31e-6) ** 2 + y**2) / 4e-6**2)
    ez = osy.propagate(osy.VectorField([ex, 0 * ex, 0 * ex], grid, WAVELENGTH), 0, formalism="pec_e").e[2].abs()
    assert ez[:, :4].max() < 0.02 * ez.max()


def test_table_s1_to_leading_order():
    grid, waist = osy.Grid(128, 12e-6), 128e-6
    psi = np.exp(-sum(part**2 for part in mesh(grid)) / waist**2)
    seed = osy.VectorField([psi, 0 * psi, 0 * psi], grid, WAVELENGTH, h=[0 * psi, psi, 0 * psi])
    ex = {name: osy.propagate(seed, 0, formalism=name).e[0] for name in ("pmc_e", "pmc_h", "pec_e", "pec_h")}
    pairs = [("pmc_e", "pec_e"), ("pmc_h", "pec_h"), ("pmc_h", "pec_e"), ("pmc_e", "pec_h")]
    found = [float((ex[a] - ex[b]).norm() ** 2 / (ex[a] + ex[b]).norm() ** 2) for a, b in pairs]
    assert found == approx([1.120423e-13, 1.120426e-13, 3.734751e-14, 3.734745e-14], rel=1e-3, abs=0)


@pytest.mark.parametrize("formalism", EXACT)
def test_residuals_are_round_off_for_exact_formalisms_only(formalism):
    grid = osy.Grid((128, 121), 1e-6)
    psi = np.exp(-sum(part**2 for part in mesh(grid)) / 8e-6**2)
    seed = osy.VectorField([psi, 0.3j * psi, 0 * psi], grid, WAVELENGTH, h=[0 * psi, psi, 0 * psi])
    assert osy.maxwell_residuals(osy.propagate(seed, 0, formalism=formalism)).max() < 1e-24
    assert osy.maxwell_residuals(seed).max() > 1e-2


def test_a_missing_component_is_named():
    beam = osy.VectorField(tight_beam().e, GRID, WAVELENGTH)
    with pytest.raises(osy.OptisysError, match="needs Hx, Hy, but"):
        osy.propagate(beam, 1e-5, formalism="pmc_h")
    assert osy.propagate(beam, 1e-5, components="e").h is None
    assert osy.propagate(beam, 0).h is None


def test_the_pole_is_warned_of_with_the_formalism_that_has_none():
    grid = osy.Grid(64, WAVELENGTH / 8)
    psi = np.exp(-sum(part**2 for part in mesh(grid)) / (WAVELENGTH / 2) ** 2)
    seed = osy.VectorField([psi, 0 * psi, 0 * psi], grid, WAVELENGTH, h=[0 * psi, psi, 0 * psi])
    with pytest.warns(osy.SamplingWarning, match="quasi_stratton_chu"):
        assert osy.propagate(seed, 0, formalism="pec_e").e.isfinite().all()
    osy.propagate(seed, 0, formalism="quasi_stratton_chu")


def test_flux_is_kept_along_z_and_across_a_surface():
    beam = tight_beam()
    assert float(osy.propagate(beam, 3e-6).power()) == approx(float(beam.power()), rel=1e-6, abs=0)
    assert float(osy.propagate(beam, 3e-6, index=1.5).power()) == approx(float(beam.power()), rel=1e-6, abs=0)
    assert torch.allclose(beam.poynting()[2], beam.irradiance())


@pytest.mark.parametrize(("method", "distance"), [("auto", 3e-6), ("fast_rs", 1e-3), ("easm", 2e-5)])
@pytest.mark.parametrize("block", [sweep.BLOCK_SAMPLES, 3000])
def test_gradients_and_batches(method, distance, block, monkeypatch):
    monkeypatch.setattr(sweep, "BLOCK_SAMPLES", block)
    beam, window = tight_beam(), osy.Grid((20, 17), 0.3e-6)

    def measured(wavelength=5.01e-7, weight=1.0):
        e = beam.e * torch.stack([torch.as_tensor(weight).double() + 0j, *torch.ones(2)])[:, None, None]
        found = osy.propagate(
            osy.VectorField(e, GRID, wavelength, h=beam.h), distance, window, method, formalism="quasi_stratton_chu"
        )
        return probe(found)

    expected = slope_by_differences(measured, 5.01e-7, 1e-15 / distance)
    assert slope_by_autograd(measured, 5.01e-7) == approx(expected, rel=1e-4)
    assert slope_by_autograd(lambda weight: measured(weight=weight), 1.0) == approx(
        float(measured(weight=2.0) - measured())
    )
    both = osy.propagate(osy.VectorField(beam.e, GRID, [5e-7, 4.9e-7]), distance, window, method)
    assert error(both.h[1], osy.propagate(osy.VectorField(beam.e, GRID, 4.9e-7), distance, window, method).h) < 1e-12


@pytest.mark.parametrize("polarization", ["x", "radial"])
@pytest.mark.parametrize(("na", "index", "defocus"), [(0.95, 1.0, 0.0), (1.3, 1.5, 4e-7)])
def test_debye_is_the_richards_wolf_integral(polarization, na, index, defocus):
    f, window, k = 2e-3, osy.Grid((15, 12), 9e-8), 2 * np.pi * index / WAVELENGTH
    pupil = light_of(el.PlaneWave(polarization=polarization), grid=osy.Grid(400, 1e-5), index=index)
    found = osy.propagate(pupil, defocus, window, "debye", focal_length=f, na=na)
    x, y = mesh(window)
    radius, phi = np.hypot(x, y), np.arctan2(y, x)

    def integral(order, weight):
        def integrand(t):
            return (
                weight(t)
                * np.sqrt(np.cos(t))
                * np.sin(t)
                * scipy.special.jv(order, k * radius * np.sin(t))
                * np.exp(1j * k * defocus * np.cos(t))
            )

        return scipy.integrate.quad_vec(integrand, 0, np.arcsin(na / index))[0]

    if polarization == "x":
        i0, i1, i2 = integral(0, lambda t: 1 + np.cos(t)), integral(1, np.sin), integral(2, lambda t: 1 - np.cos(t))
        exact = np.stack([i0 + i2 * np.cos(2 * phi), i2 * np.sin(2 * phi), -2j * i1 * np.cos(phi)]) / 2
    else:
        radial = -1j * integral(1, np.cos)
        exact = np.stack([radial * np.cos(phi), radial * np.sin(phi), integral(0, np.sin)])
    assert error(found.e, -1j * k * f * carrier(f, WAVELENGTH / index) / 4e-3 * exact) < 1e-3


def test_debye_keeps_a_vector_fields_power():
    pupil = light_of(el.Gaussian("0.6 mm", polarization="left"), grid=osy.Grid(128, 30e-6))
    focus = osy.propagate(pupil, 0, osy.Grid(96, 1e-7), "debye", focal_length="2 mm", na=0.95)
    assert float(focus.power()) == approx(1, rel=1e-4)
    with pytest.raises(osy.SamplingError, match="index"):
        osy.propagate(pupil, 0, method="debye", focal_length="2 mm", na=1.2)


@pytest.mark.parametrize("abcd", [[[0, 4e-3], [-250, 0]], [[0.5, 3e-3], [-100, 1.4]], [[-2, 0], [60, -0.5]]])
@pytest.mark.parametrize(
    "window", [osy.Grid((9, 1), 3e-6, (0, 4e-6)), osy.Grid.from_axes([-9e-6, 0, 2e-6, 14e-6], [-5e-6, 1e-6, 3e-6])]
)
def test_a_lens_system_gives_all_components_on_any_window(abcd, window):
    """A Gaussian leaves as exp(ik·r²/2q), so its rays have the slopes r/q."""
    waist, ((a, b), (c, d)) = 30e-6, abcd
    beam = light_of(el.Gaussian(waist, polarization=(1, 0.5j)), grid=osy.Grid(96, 3e-6), wavelength=[WAVELENGTH] * 2)
    found = osy.propagate(beam, 0.0, window, "collins", abcd=abcd)
    start = -1j * np.pi * waist**2 / WAVELENGTH
    x, y = (part * (c * start + d) / (a * start + b) for part in mesh(window))
    ex, ey = found.e[1, :2].numpy()
    assert error(found.e[1, 2], -(x * ex + y * ey)) < 1e-6
    assert error(found.h[1], np.stack([-ey, ex, x * ey - y * ex])) < 1e-8
    assert error(found.h[1, 2], x * ey - y * ex) < 1e-6


def test_ez_is_not_guessed_on_an_uneven_window():
    seen = osy.propagate(tight_beam(), 1e-6, osy.Grid.from_axes([0, 1e-7, 5e-7], [0, 2e-7]))
    with pytest.raises(osy.SamplingError, match="evenly spaced"):
        seen.times(torch.ones(2, 3)).power()


@pytest.mark.parametrize("polarization", [None, "radial"])
def test_an_objectives_own_stop_is_no_loss_past_the_window(polarization):
    def focus(samples):
        system = chain(
            el.LaguerreGauss(2e-3, l=int(bool(polarization)), polarization=polarization), grid=osy.Grid(192, 5e-5)
        )
        system.add("focus", el.Mask(1.0), osy.Grid(samples, 1.5e-7))
        return system.connect("0", "focus", method="debye", focal_length=2e-3, na=0.9, max_loss=0.08)()

    focus(101)
    with pytest.warns(osy.SamplingWarning, match="lost past the window"):
        focus(3)


@pytest.mark.parametrize("is_radial", [True, False])
def test_an_ideal_relay_keeps_the_flux_of_steep_waves(is_radial):
    grid = osy.Grid(96, 0.5e-6)
    x, y = np.broadcast_arrays(*mesh(grid))
    e = np.stack([x, y, 0 * x] if is_radial else [-y, x, 0 * x]) * np.exp(-(x**2 + y**2) / 6e-6**2) * 1e11
    beam = osy.propagate(osy.VectorField(e, grid, WAVELENGTH), 0.0, formalism="pec_e")
    image = el.Relay4f(4e-3, 1e-3, model="ideal")(beam)
    assert float(image.power()) == approx(float(beam.power()), rel=1e-8)
