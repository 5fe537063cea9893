import numpy as np
import pytest
from benches import bench
from truth import approx, array, error, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

WAVELENGTH, F, WAIST, CENTER, VELOCITY = 813e-9, 0.1, 1e-3, 100e6, 650.0
SPOT, PER_HERTZ = WAVELENGTH * F / (np.pi * WAIST), WAVELENGTH * F / VELOCITY


def aod(tones, **options):
    return el.AOD(tones, CENTER, VELOCITY, **options)


def behind_a_lens(*parts, polarization=None, **settings):
    """The ideal lens is an objective of low aperture."""
    source = el.Gaussian(WAIST, polarization=polarization)
    return bench(WAVELENGTH, source, *parts[:-1], el.Objective(F, 0.05), parts[-1], **settings)


def spot(view, across, up):
    x, y = mesh(view)
    return np.sqrt(2 / np.pi) / SPOT * np.exp(-((x - PER_HERTZ * across) ** 2 + (y - PER_HERTZ * up) ** 2) / SPOT**2)


@pytest.mark.parametrize("polarization", [None, "y"])
def test_crossed_deflectors_make_a_lattice_with_the_products_of_their_powers(polarization):
    amplitudes = np.array([1.0, 2.0, 0.5])
    first = aod([{"frequency": CENTER + 2e6 * (n - 1), "amplitude": size} for n, size in enumerate(amplitudes)])
    second = aod({"count": 2, "center": "103 MHz", "spacing": "2 MHz"}, rotation="90 deg")
    sites = el.SiteArray((3, 2), 2e6 * PER_HERTZ, 3 * SPOT, center=(0, 3e6 * PER_HERTZ))
    powers = behind_a_lens(first, second, sites, polarization=polarization)().metrics["end"]["site_powers"]
    assert array(powers) == approx(np.outer([0.5, 0.5], amplitudes**2 / 5.25), rel=1e-3)


@pytest.mark.parametrize("phase", [0.0, 2.0])
def test_spots_of_equal_total_shift_interfere_and_others_do_not(phase):
    step, view = 0.25e6, osy.Grid(31, 4e-6, (15e-6, 15e-6))
    first, second = (
        aod([CENTER, {"frequency": CENTER + step, "phase": phase}]),
        aod([CENTER, CENTER + step], rotation="90 deg"),
    )
    found = behind_a_lens(first, second, (el.Detector(), view))()["end"]
    pair = spot(view, step, 0) * np.exp(1j * phase) + spot(view, 0, step)
    assert (
        error(
            found.total(found.irradiance(), 2),
            (spot(view, 0, 0) ** 2 + np.abs(pair) ** 2 + spot(view, step, step) ** 2) / 4,
        )
        < 1e-3
    )


def test_deflected_light_does_not_interfere_with_a_reference():
    view = osy.Grid(21, 4e-6)
    system = behind_a_lens(aod(CENTER), (el.Detector(), view)).add("reference", el.Gaussian(WAIST))
    found = system.connect("reference", "2")()["end"]
    assert error(found.total(found.irradiance(), 2), 2 * spot(view, 0, 0) ** 2) < 1e-3


def test_modes_of_the_source_and_a_given_grid():
    grid, source = osy.Grid(128, 50e-6), el.GaussianSchell(0.7e-3, 1e-3)
    sites = el.SiteArray([[-1e6 * PER_HERTZ, 0], [2e6 * PER_HERTZ, 0]], radius=1.5e6 * PER_HERTZ)
    parts = source, aod([CENTER - 1e6, CENTER + 2e6]), el.Objective(F, 0.05), (sites, osy.Grid(96, 10e-6))
    assert array(bench(WAVELENGTH, *parts, grid=grid)().metrics["end"]["site_powers"]) == approx([0.5, 0.5], rel=1e-3)


@pytest.mark.parametrize(("key", "start", "step"), [("frequency", CENTER + 1e5, 2e3), ("amplitude", 0.7, 0.01)])
def test_a_tone_trains(key, start, step):
    def depth(value):
        tones = [{"frequency": CENTER + 1e5} | {key: value}, CENTER + 1e6]
        return behind_a_lens(aod(tones), el.TrapArray([[0, 0]], radius=SPOT))().metrics["end"]["intensities"].sum()

    assert slope_by_autograd(depth, start) == approx(slope_by_differences(depth, start, step), rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: aod([]), "at least one tone"),
        (lambda: aod([{"frequncy": 1e8}]), "Did you mean 'frequency'"),
        (lambda: aod("100 mm"), "80 MHz"),
        (lambda: behind_a_lens(aod("100 GHz"), el.Detector())(), "Check the units"),
    ],
)
def test_bad_input_names_its_fix(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()
