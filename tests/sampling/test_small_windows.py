"""Windows that hold little of the beam: beside it, or far within the rim of a wide stop."""

import numpy as np
import pytest
from benches import bench
from truth import approx

import optisys as osy
from optisys import elements as el

pytestmark = pytest.mark.usefixtures("cartesian")


@pytest.mark.parametrize("center", [0.9e-3, 1.5e-3, -1e-2])
def test_a_window_that_the_beam_misses_is_dark(center):
    camera = el.Detector(window={"size": 1e-3, "center": (center, 0)})
    metrics = bench(633e-9, el.Gaussian(1e-3), el.ThinLens(0.1), 0.09, camera)().metrics["end"]
    on_axis = 2 / (np.pi * 1e-4**2)
    assert 0 <= metrics["power"] < 1e-8 and metrics["peak"] < 1e-9 * on_axis
    assert abs(metrics["centroid"][0] - center) < 0.501e-3


@pytest.mark.parametrize(
    ("stop", "distance", "window"),
    [
        (el.Aperture("circle", 0.0254), 0.01, 2e-5),
        (el.Annulus(inner=0.0254), 0.01, 2e-5),
        (el.Aperture("circle", 8.0), 100.0, 1e-2),
    ],
)
def test_a_rim_whose_wave_does_not_fit_warns(stop, distance, window):
    """On the axis the rim's wave is nearly as bright as the light itself, but it needs 30,000 samples or more."""
    system = bench(633e-9, el.PlaneWave(irradiance=1.0), stop, distance, el.Detector(window=window))
    with pytest.warns(osy.SamplingWarning, match="could be up to (1|0.[5-9]) "):
        system()


@pytest.mark.parametrize("window", [{"size": 2e-4, "center": (1e-4, 0)}, {"size": 1e-4, "center": (0, -2e-4)}])
def test_strehl_is_that_of_the_beam_wherever_the_window_lies(window):
    meter = el.PSFMeter(pupil_distance="infinite", window=window)
    metrics = bench(633e-9, el.Gaussian(1e-4), 1e-6, meter)().metrics["end"]
    assert metrics["strehl"] == approx(1, 3e-3)
