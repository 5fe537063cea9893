"""Metrics and objectives that belong to the whole beam, and so do not depend on the window."""

import math

import numpy as np
import pytest
import torch
from benches import bench, gauss
from truth import approx, array

import optisys as osy
from optisys import elements as el
from optisys.plugin import Sensor
from optisys.runtime import registry

GREEN = 550e-9


@pytest.mark.parametrize("window", [3e-5, {"size": 1e-5, "center": (2e-5, 0)}, None])
def test_the_mtf_of_a_defocused_disc(window):
    """It is the pupil's autocorrelation, here in strips across the lens-shaped overlap."""
    radius, focus, z, period = 5e-4, 0.01, 0.01044, 2e-5
    parts = el.FlatTop("circle", 2 * radius), el.ThinLens(focus, profile="parabolic"), z
    found = bench(GREEN, *parts, el.PSFMeter(periods=[period], window=window), method="fresnel")().metrics["end"]
    shift, (angles, weights) = GREEN * z / period, gauss(0, np.arccos(GREEN * z / period / (2 * radius)), 20)
    phase = 2 * np.pi * shift * (1 / focus - 1 / z) / GREEN * (radius * np.cos(angles) - shift / 2)
    truth = abs(4 / np.pi * weights @ (np.sin(angles) ** 2 * np.cos(phase)))
    assert array(found["mtf"]).ravel() == approx([truth] * 2, abs=2e-3) and truth > 0.05


@pytest.mark.parametrize(
    ("diameter", "focus", "angle", "window"),
    [(6e-5, 1e-4, 0.0, None), (6e-5, 1e-4, 0.0, 4e-6), (2e-4, 1e-3, 0.4, None)],
)
def test_a_perfect_lens_that_is_small_or_oblique_has_a_strehl_ratio_of_one(diameter, focus, angle, window):
    parts = el.FlatTop("circle", diameter), el.ThinLens(focus, center=(focus * np.tan(angle), 0)), focus
    found = bench(GREEN, *parts, el.PSFMeter(pupil_distance=focus, window=window))().metrics["end"]
    assert float(found["strehl"]) == approx(1, 3e-3)


def test_the_strehl_ratio_of_a_small_lens_with_spherical_aberration():
    (r, weights), focus = gauss(0, 3e-5, 5), 1e-4
    parts = el.FlatTop("circle", 6e-5), el.ThinLens(focus), el.Zernike({11: 0.5}, 3e-5), focus
    found = bench(GREEN, *parts, el.PSFMeter(pupil_distance=focus))().metrics["end"]
    waves, phase = weights * r / (r**2 + focus**2), 0.5 * 5**0.5 * (6 * (r / 3e-5) ** 4 - 6 * (r / 3e-5) ** 2 + 1)
    assert float(found["strehl"]) == approx(abs(waves @ np.exp(1j * phase) / waves.sum()) ** 2, 1e-2)


@pytest.mark.parametrize("window", [6e-4, 1.2e-3, None])
def test_the_overlap_is_relative_to_all_the_light_that_arrives(window):
    beam = el.Gaussian(torch.nn.Parameter(torch.tensor(4e-4, dtype=torch.float64)))
    objective = {"overlap": "end", "mode": {"type": "gaussian", "waist": 1e-4}}
    found = osy.optimize(bench(GREEN, beam, 1e-6, el.Detector(window)), objectives=[objective], steps=1)
    assert found[0]["overlap end"] == approx((2 * 4 / 17) ** 2, 2e-3)


SPOT = 1e-4 * np.tan(0.2)
SENSORS = {
    "detector": {},
    "camera": {"pixel_pitch": 4e-7, "pixels": 4, "center": (SPOT, 0), "exposure": 1e-9, "subapertures": 2},
    "fiber": {"waist": 6e-7, "center": (SPOT, 0)},
    "psf_meter": {"radii": 6e-7, "periods": [1e-6, 3e-6], "pupil_distance": 1e-4},
    "site_array": {"sites": (2, 1), "pitch": 1e-6, "radius": 3e-7, "center": (SPOT + 3e-7, 0), "lit": ["10"]},
    "trap_array": {"sites": (2, 1), "pitch": 1e-6, "radius": 3e-7, "center": (SPOT + 1e-7, 0), "lit": ["10"]},
}
ON_THE_WINDOW = {"power", "centroid", "width", "component_powers", "stokes"}


def test_every_registered_sensor_is_tested():
    assert set(SENSORS) == {
        name for name in registry.names("elements") if issubclass(registry.find("elements", name), Sensor)
    }


@pytest.mark.parametrize("name", SENSORS)
@pytest.mark.parametrize("polarization", [None, "x"])
def test_no_metric_depends_on_the_window_unless_it_is_defined_on_it(name, polarization):
    """An oblique focus of NA 0.4 that is a little out of focus, in a narrow window and a wide one."""
    parts = (
        el.Gaussian(2.5e-5, polarization=polarization),
        el.Aperture("circle", 8e-5),
        el.ThinLens(1e-4, center=(SPOT, 0)),
    )

    def metrics(size):
        sensor = registry.find("elements", name)(**SENSORS[name], window={"size": size, "center": (SPOT, 0)})
        return bench(GREEN, *parts, 1.01e-4, sensor, tolerance=3e-3)().metrics["end"]

    narrow, wide = metrics(2e-6), metrics(1.2e-5)
    assert narrow["power"] < 0.97 * wide["power"]
    for key in narrow.keys() - ON_THE_WINDOW:
        assert array(narrow[key]) == approx(array(wide[key]), abs=6e-3 * float(wide[key].abs().max())), key


def test_a_fibres_array_is_relative_to_the_light_beside_its_grid_too():
    grid, waist, z = osy.Grid(41, 1e-6), 5e-6, 1.2e-3
    mode = torch.exp(-sum(part**2 for part in grid.coordinates()) / waist**2)
    found = bench(GREEN, el.Gaussian(waist), z, (el.Fiber(mode=mode), grid), method="fresnel")().metrics["end"]
    assert float(found["coupling"]) == approx(1 / (1 + (z * GREEN / (2 * np.pi * waist**2)) ** 2), 1e-3)


def test_the_strehl_ratio_of_a_comatic_spot_in_a_small_window():
    parts = el.FlatTop("circle", 4e-3), el.Zernike({8: 30}, 2e-3, unit="nm"), el.ThinLens(0.2), 0.2
    found = bench(GREEN, *parts, el.PSFMeter(pupil_distance=0.2, window=1e-4))().metrics["end"]
    assert float(found["strehl"]) == approx(float(found["peak"]) * (GREEN * 0.2) ** 2 / (np.pi * 2e-3**2), abs=2e-3)


@pytest.mark.parametrize("name", SENSORS)
def test_a_window_can_be_assigned(name):
    sensor = registry.find("elements", name)(**SENSORS[name], window=1e-3)
    sensor.window = {"size": "30 um", "center": [f"{SPOT * 1e6} um", 0]}
    power = bench(GREEN, el.Gaussian(2e-5, center=(SPOT, 0)), 1e-6, sensor)().metrics["end"]["power"]
    assert float(power) == approx(math.erf(2**0.5 * 0.75) ** 2, 2e-3)
