import focus_truth
import numpy as np
import pytest
import scipy.special
from truth import approx, error, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

WAVELENGTH, F = 780e-9, 4e-3
MOMENTS = {"x": [1, 0, 0], "z": [0, 0, 1], "sigma+": np.array([1, 1j, 0]) / 2**0.5}


def collected(dipole, na, index=None, view=None, height=0.0, sample=None, **settings):
    system = (
        osy.System(WAVELENGTH, **settings).add("atom", dipole).add("lens", el.Objective(F, na, index, reverse=True))
    )
    system.add("pupil", el.Detector() if view else el.Detector(2.1 * F * na), view)
    return system.connect("atom", "lens", height, index=sample).connect("lens", "pupil")


def imaged(dipole, na, view, index=None, height=0.0, sample=None, **settings):
    system = (
        osy.System(WAVELENGTH, **settings).add("atom", dipole).add("lens", el.Objective(F, na, index, reverse=True))
    )
    system.add("tube", el.Objective(0.2, 0.05)).add("image", el.Detector(), view)
    return system.connect("atom", "lens", height, index=sample).connect("lens", "tube").connect("tube", "image")


def pupil_field(moment, x, y, height=0.0, sample=1.0, beyond=1.0):
    """Ex and Ey of a dipole that would radiate 1 W with no interface."""
    sines, azimuth = np.hypot(x, y) / F, np.arctan2(y, x)
    p, s = focus_truth.dipole_far_field(moment, sines, azimuth, height, WAVELENGTH, sample, beyond)
    scale = np.exp(2j * np.pi * np.fmod(F, WAVELENGTH) / WAVELENGTH) / (
        F * beyond * (1 - (sines / beyond) ** 2) ** 0.25
    )
    return scale * np.stack([p * np.cos(azimuth) - s * np.sin(azimuth), p * np.sin(azimuth) + s * np.cos(azimuth)])


@pytest.mark.parametrize("na", [0.3, 0.9])
@pytest.mark.parametrize("orientation", ["x", "sigma-", "z", "isotropic"])
def test_the_collected_power(orientation, na):
    c = np.sqrt(1 - na**2)
    across, along = 1 / 2 - 3 * c / 8 - c**3 / 8, 1 / 2 - 3 * c / 4 + c**3 / 4
    expected = {"z": along, "isotropic": (1 - c) / 2}.get(orientation, across)
    power = collected(el.Dipole(orientation, power="2 pW"), na)().metrics["pupil"]["power"]
    assert power == approx(2e-12 * expected, rel=1e-3)


def test_the_peak_of_a_pupil_lies_on_its_rim():
    peak = collected(el.Dipole("x"), 0.9)().metrics["pupil"]["peak"]
    assert peak == approx(3 / (8 * np.pi * F**2 * np.sqrt(1 - 0.9**2)), rel=1e-3)


@pytest.mark.parametrize("orientation", [*MOMENTS, [1, "0.5j", -2]])
def test_the_pattern_in_the_pupil(orientation):
    view, moment = osy.Grid(12, 0.35e-3), MOMENTS.get(str(orientation), np.array([1, 0.5j, -2]) / 5.25**0.5)
    found = collected(el.Dipole(orientation), 0.9, view=view, height=0.4e-6)()["pupil"]
    assert error(found.components(), pupil_field(moment, *mesh(view), 0.4e-6)) < 1e-3


@pytest.mark.parametrize(("orientation", "height"), [("x", 0.0), ("z", 100e-9), ("x", 2e-6)])
def test_an_oil_objective_collects_the_supercritical_light(orientation, height):
    within, whole = focus_truth.dipole_powers(MOMENTS[orientation], height, WAVELENGTH, 1.33, 1.518, 1.45)
    power = collected(el.Dipole(orientation), 1.45, 1.518, None, height, 1.33)().metrics["pupil"]["power"]
    assert power == approx(within / whole, rel=1e-3)


@pytest.mark.parametrize(("orientation", "na"), [("x", 1.2), ("sigma+", 1.49), ("z", 1.49)])
def test_the_image_of_a_molecule_on_a_cover_slip(orientation, na):
    view, height, moment = osy.Grid(7, 7e-6, (-15e-6, 0)), 50e-9, MOMENTS[orientation]
    found = imaged(el.Dipole(orientation, center=(0.3e-6, 0)), na, view, 1.518, height, 1.33)()["image"]
    whole = focus_truth.dipole_powers(moment, height, WAVELENGTH, 1.33, 1.518, na)[1]
    points = [(x + 15e-6, y, 0) for y in view.y.tolist() for x in view.x.tolist()]
    truth = focus_truth.focus(
        lambda x, y: pupil_field(moment, x, y, height, 1.33, 1.518), points, 0.2, F * na / 0.2, WAVELENGTH, cycles=80
    )
    assert error(found.e.flatten(1), truth / whole**0.5) < 1e-3


def test_many_dipoles_add_in_power():
    view, places = osy.Grid(21, 10e-6), [[0.5e-6, 0.0], [-0.3e-6, 0.4e-6, 1e-6]]
    both = imaged(el.Dipole("isotropic", [1.0, 3.0], places), 0.6, view)()["image"]
    apart = sum(
        imaged(el.Dipole(axis, power / 3, place), 0.6, view)()["image"].irradiance()
        for axis in "xyz"
        for power, place in zip((1.0, 3.0), places, strict=True)
    )
    assert error(both.total(both.irradiance(), 2), apart) < 1e-3


def test_a_circular_dipole_seen_from_the_side_seems_shifted():
    """Araneda et al. (2019) measured this shift of λ/2π."""
    system = imaged(el.Dipole([0, 1, 1j]), 0.2, osy.Grid((1, 401), 0.2e-6))
    row = system()["image"].irradiance().flatten()
    assert abs(int(row.argmax()) - 200) * 0.2e-6 * F / 0.2 == approx(WAVELENGTH / (2 * np.pi), rel=0.05)


def test_the_near_field_with_no_objective():
    view, z, k = osy.Grid(9, 0.5e-6), 100e-6, 2 * np.pi / WAVELENGTH
    system = osy.System(WAVELENGTH).add("atom", el.Dipole([1, 0, 1])).add("screen", el.Detector(), view)
    offset = np.stack(np.broadcast_arrays(*mesh(view), z))
    r = np.linalg.norm(offset, axis=0)
    h0, h2 = (scipy.special.spherical_jn(n, k * r) + 1j * scipy.special.spherical_yn(n, k * r) for n in (0, 2))
    moment = np.array([1, 0, 1])[:, None, None] / 2**0.5
    truth = (2 * h0 - h2) / 3 * moment + h2 * offset * (offset * moment).sum(0) / r**2
    found = system.connect("atom", "screen", z)()["screen"]
    assert error(found.components(), 1j * k * np.sqrt(3 / (8 * np.pi)) * truth[:2]) < 1e-4  # the near field is 1e-3


def test_an_iris_collects_its_solid_angle():
    system = osy.System(WAVELENGTH).add("atom", el.Dipole("isotropic")).add("iris", el.Aperture("circle", "1 mm"))
    system.add("meter", el.Detector()).connect("atom", "iris", "10 mm").connect("iris", "meter")
    assert system().metrics["meter"]["power"] == approx((1 - 10 / np.hypot(10, 0.5)) / 2, rel=1e-3)


def test_the_gradient_by_the_height():
    def power(height):
        return collected(el.Dipole("z"), 1.2, 1.518, None, height, 1.33)().metrics["pupil"]["power"]

    assert slope_by_autograd(power, 1e-7) == approx(slope_by_differences(power, 1e-7, 1e-8), rel=2e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: el.Dipole("sigma"), "Did you mean 'sigma"),
        (lambda: el.Dipole([1, 0]), "a dipole's moment is"),
        (lambda: el.Dipole("x", [1.0, 2.0]), "one for each of the 1 dipoles"),
        (lambda: osy.System(WAVELENGTH).add("atom", el.Dipole("x"))(), "needs one edge"),
        (lambda: collected(el.Dipole("x"), 1.4, 1.518, None, -1e-6, 1.33)(), "beyond the sample's surface"),
    ],
)
def test_bad_input_names_its_fix(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()
