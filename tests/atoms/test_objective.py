import focus_truth
import numpy as np
import pytest
import torch
from benches import bench
from truth import approx, error, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

WAVELENGTH, F = 813e-9, 20e-3


def gaussian(waist):
    return lambda r: np.sqrt(2 / np.pi) / waist * np.exp(-((r / waist) ** 2))


def points_of(grid, z=0.0):
    return [(x, y, z) for y in grid.y.tolist() for x in grid.x.tolist()]


def focused(source, lens, view, defocus=0.0, index=None, **settings):
    system = osy.System(WAVELENGTH, **settings).add("laser", source).add("lens", lens).add("end", el.Detector(), view)
    return system.connect("laser", "lens").connect("lens", "end", defocus, index=index)


@pytest.mark.parametrize(("na", "index"), [(0.5, 1.0), (0.9, 1.0), (1.3, 1.518)])
@pytest.mark.parametrize("defocus", [0.0, -1.5e-6])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_it_agrees_with_richards_and_wolf(na, index, defocus, tolerance):
    f, view = 4e-3, osy.Grid(21, 0.15e-6)
    source, lens = el.Gaussian(f * na, polarization="x"), el.Objective(f, na, index)
    found = focused(source, lens, view, defocus, tolerance=tolerance)()["end"]
    truth = focus_truth.richards_wolf(gaussian(f * na), *mesh(view), defocus, f, na, WAVELENGTH, index)
    assert error(found.e, truth) < tolerance
    assert error(found.intensity(), (np.abs(truth) ** 2).sum(0)) < 2 * tolerance


@pytest.mark.parametrize("defocus", [0.0, 2e-6])
def test_a_focus_far_off_the_axis_has_no_aberration(defocus):
    view, sines = osy.Grid(21, 0.2e-6, (80e-6, -60e-6)), np.array([80e-6, -60e-6]) / F
    source = el.Gaussian(8e-3, tilt=np.arcsin(sines).tolist(), polarization="x")
    found = focused(source, el.Objective(F, 0.5), view, defocus)()["end"]
    x, y = (part - middle for part, middle in zip(mesh(view), view.center, strict=True))
    assert error(found.e, focus_truth.richards_wolf(gaussian(8e-3), x, y, defocus, F, 0.5, WAVELENGTH)) < 1e-3


@pytest.mark.parametrize("polarization", [None, "left"])
def test_in_air_it_is_debye(polarization):
    source, view = el.Gaussian(8e-3, center=(1e-3, 0), polarization=polarization), osy.Grid(15, 0.3e-6)
    system = osy.System(WAVELENGTH).add("laser", source).add("end", el.Detector(), view)
    debye = system.connect("laser", "end", 1e-6, "debye", focal_length=F, na=0.7)()
    found = focused(source, el.Objective(F, 0.7), view, 1e-6)()
    assert error(found["end"].components(), debye["end"].components()) < 1e-3
    assert found.metrics["end"]["power"] == approx(debye.metrics["end"]["power"], rel=1e-3)


def test_the_intensity_of_scalar_light_is_that_of_its_plane_waves():
    view = osy.Grid(9, 0.3e-6)
    found = focused(el.Gaussian(8e-3), el.Objective(F, 0.8), view)()["end"]
    truth = focus_truth.focus(lambda x, y: [gaussian(8e-3)(np.hypot(x, y))], points_of(view), F, 0.8, WAVELENGTH)
    assert error(found.intensity().flatten(), np.abs(truth[0]) ** 2) < 1e-3


@pytest.mark.parametrize("polarization", [None, [1, 0.5j]])
@pytest.mark.parametrize(("na", "index"), [(0.6, 1.0), (1.3, 1.518)])
def test_there_and_back_returns_the_pupil_upside_down(polarization, na, index):
    f, view = 4e-3, osy.Grid(15, 0.2e-3)
    source = el.Gaussian(0.25 * f * na, center=(0.1 * f * na, 0), tilt=(0, 1e-3), polarization=polarization)
    there, back = el.Objective(f, na, index), el.Objective(f, na, index, reverse=True)
    found = bench(WAVELENGTH, source, there, back, (el.Detector(), view))()["end"].components()
    sent = bench(WAVELENGTH, source, (el.Detector(), view))()["end"].components()
    assert error(found, -np.exp(4j * np.pi * f / WAVELENGTH) * sent.flip(-2, -1)) < 1e-3


@pytest.mark.parametrize("polarization", [None, "x"])
def test_a_cover_that_is_too_thick_aberrates(polarization):
    glass, view, defocus = 1.4531, osy.Grid(11, 0.3e-6), 2e-6
    lens = el.Objective(F, 0.5, cover={"material": glass, "thickness": "3.5 mm", "corrected_for": "3.4 mm"})
    found = focused(el.Gaussian(8e-3, polarization=polarization), lens, view, defocus)()["end"]

    def path(sines):
        return 1e-4 * (np.sqrt(glass**2 - sines**2) - glass - (np.sqrt(1 - sines**2) - 1) / glass)

    def pupil(x, y):
        return [gaussian(8e-3)(np.hypot(x, y)), 0 * x][: 2 if polarization else 1]

    truth = focus_truth.focus(pupil, points_of(view, defocus), F, 0.5, WAVELENGTH, path=path)
    assert error(found.intensity().flatten(), (np.abs(truth) ** 2).sum(0)) < 1e-3
    assert not polarization or error(found.e.flatten(1), truth) < 1e-3


def test_focusing_from_oil_into_water_aberrates_with_the_depth():
    f, depth, view = 2e-3, 10e-6, osy.Grid(11, 0.15e-6)
    lens = el.Objective(f, 1.2, 1.518, focus_depth=depth)
    found = focused(el.Gaussian(2e-3, polarization="x"), lens, view, 8e-6, 1.33)()["end"]

    def path(sines):
        return -depth * (np.sqrt(1.518**2 - sines**2) - 1.518)

    truth = focus_truth.focus(
        lambda x, y: [gaussian(2e-3)(np.hypot(x, y)), 0 * x], points_of(view, 8e-6), f, 1.2, WAVELENGTH, 1.33, path
    )
    assert error(found.e.flatten(1), truth) < 1e-3


def test_light_goes_on_from_the_focus_to_several_planes():
    view, source = osy.Grid(9, 0.4e-6), el.Gaussian(8e-3, polarization="x")
    system = focused(source, el.Objective(F, 0.5), view, -3e-6).add("far", el.Detector(), view)
    result = system.connect("lens", "far", 5e-6)()
    for name, z in (("end", -3e-6), ("far", 5e-6)):
        assert (
            error(result[name].e, focus_truth.richards_wolf(gaussian(8e-3), *mesh(view), z, F, 0.5, WAVELENGTH)) < 1e-3
        )


def test_a_batch_of_defocus_and_wavelengths():
    view, steps = osy.Grid(9, 0.3e-6), torch.tensor([[-1e-6], [2e-6]], dtype=torch.float64)
    system = focused(el.Gaussian(3e-3, polarization="x"), el.Objective(4e-3, 1.2, "N-BK7"), view, steps)
    system.wavelength = [WAVELENGTH, 532e-9]
    index = float(osy.refractive_index("N-BK7", 532e-9))
    truth = focus_truth.richards_wolf(gaussian(3e-3), *mesh(view), 2e-6, 4e-3, 1.2, 532e-9, index)
    assert error(system()["end"].e[1, 1], truth) < 1e-3


@pytest.mark.parametrize("name", ["na", "focal_length", "thickness", "defocus"])
def test_gradients(name):
    start = {"na": 0.5, "focal_length": F, "thickness": 1e-4, "defocus": 1e-6}

    def brightness(value):
        values = start | {name: value}
        lens = el.Objective(
            values["focal_length"], values["na"], cover={"material": 1.45, "thickness": values["thickness"]}
        )
        system = focused(el.Gaussian(8e-3), lens, osy.Grid(3, 0.1e-6), values["defocus"], tolerance=1e-5)
        return system()["end"].intensity().sum()

    expected = slope_by_differences(brightness, start[name], 1e-2 * start[name])
    assert slope_by_autograd(brightness, start[name]) == approx(expected, rel=2e-3)


def test_on_given_grids():
    view, source = osy.Grid(15, 0.3e-6), el.Gaussian(3e-3, polarization="x")
    found = focused(source, el.Objective(F, 0.5), view, 1e-6, grid=osy.Grid(128, 0.2e-3))()["end"]
    assert error(found.e, focus_truth.richards_wolf(gaussian(3e-3), *mesh(view), 1e-6, F, 0.5, WAVELENGTH)) < 1e-3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: focused(el.Gaussian(1e-3), el.Objective(F, 1.2), None)(), "Give the objective its index"),
        (lambda: focused(el.Gaussian(1e-3), el.Objective(F, 1.4, 1.518), None, index=1.33)(), "totally reflected"),
        (lambda: el.Objective(F, 0.5, cover={"material": 1.5}), "needs its 'thickness'"),
        (lambda: el.Objective(F, 0.5, cover={"material": 1.5, "thicknes": 1e-3}), "Did you mean 'thickness'"),
        (lambda: el.Objective(F, 0.5, cover="glass"), "expected a cover such as"),
    ],
)
def test_bad_input_names_its_fix(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()
