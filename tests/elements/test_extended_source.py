"""Incoherent light from a shape or a picture, against van Cittert, Zernike and the closed-form MTF."""

import numpy as np
import pytest
import scipy.special
import torch
from benches import bench
from truth import approx, error, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.planning import memory


def young(source, **settings):
    """Two fine slits, with a view of one bright fringe and one dark one."""
    view = osy.Grid((3, 1), 550e-9 / 0.5e-3 / 2)
    return bench(550e-9, source, 0.5, el.Slit(2e-6, 2, 0.5e-3), 1.0, (el.Detector(), view), **settings)


def visibility(system):
    field = system()["end"]
    dark, bright, _ = field.total(field.irradiance(), 2).flatten()
    return (bright - dark) / (bright + dark)


@pytest.mark.parametrize("shape", ["square", "circle"])
def test_the_visibility_of_youngs_fringes(shape):
    phase = np.pi * 0.2e-3 * 0.5e-3 / (550e-9 * 0.5)
    truth = np.sin(phase) / phase if shape == "square" else 2 * scipy.special.j1(phase) / phase
    assert float(visibility(young(el.ExtendedSource(shape, 0.2e-3)))) == approx(truth, abs=1e-3)


def test_the_gradient_by_the_sources_size():
    def measured(size):
        return visibility(young(el.ExtendedSource("square", size), tolerance=1e-5))

    assert slope_by_autograd(measured, 2e-4) == approx(slope_by_differences(measured, 2e-4, 2e-6), rel=2e-3)


def imaged(source, sensor, **settings):
    """An ideal lens of NA 0.01 at unit magnification. Its cut-off has a period of 25 µm."""
    system = osy.System(5e-7, **settings).add("object", source).add("stop", el.Aperture("circle", 2e-3))
    system.add("end", sensor).connect("object", "stop", 0.1, "fraunhofer", focal_length=0.1)
    return system.connect("stop", "end", 0.1, "fraunhofer", focal_length=0.1)


@pytest.mark.parametrize("period", [40e-6, 80e-6])
def test_a_bar_target_has_the_contrast_of_the_mtf(period):
    bars = el.ExtendedSource(values=[[1.0, 0, 1, 0, 1]], pitch=(period / 2, 20e-6), power=1e4)
    metrics = imaged(bars, el.PSFMeter(periods=period, window=1.2e-3))().metrics["end"]
    nu = 25e-6 / period
    truth = 2 / np.pi * (np.arccos(nu) - nu * (1 - nu**2) ** 0.5)
    # The stop passes 1 W, and the bars' own spectrum at their period is 2/π.
    assert float(metrics["mtf"][0, 0]) / (2 / np.pi) == approx(truth, abs=1e-3)


def test_chunks_add_up_to_the_whole(monkeypatch):
    def run():
        size = torch.tensor(30e-6, dtype=torch.float64, requires_grad=True)
        system = imaged(el.ExtendedSource("circle", size, center=(2e-5, 0)), el.Camera(2e-5, 8))
        result = system()
        slope = torch.autograd.grad(result.metrics["end"]["image"][4, 2], size)[0]
        return system.plan().chunk, result, slope

    whole = run()
    monkeypatch.setattr(memory, "_CHUNK_BYTES", 2**22)
    chunked = run()
    assert whole[0] is None and chunked[0] >= 1
    for key, values in whole[1].metrics["end"].items():
        assert torch.allclose(chunked[1].metrics["end"][key], values, rtol=1e-9, atol=1e-15), key
    pictures = [item[1]["end"].total(item[1]["end"].irradiance(), 2).detach() for item in (whole, chunked)]
    assert error(*pictures) < 1e-12 and float(chunked[2]) == approx(float(whole[2]), rel=1e-9)


def test_a_lambertian_source_sends_the_square_of_the_sine_into_a_cone():
    system = bench(1e-6, el.ExtendedSource("circle", 4e-6), 1e-3, el.Aperture("circle", 2e-4), el.Detector())
    assert float(system().metrics["end"]["power"]) == approx(0.01 / 1.01, rel=2e-3)


def test_it_is_saved_and_loaded(tmp_path):
    system = young(el.ExtendedSource(values=[[1.0, 2.0]], pitch="0.1 mm"))
    system.save(tmp_path / "saved.yaml")
    assert visibility(osy.load(tmp_path / "saved.yaml")) == visibility(system)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: el.ExtendedSource("square"), "either a shape and a size"),
        (lambda: el.ExtendedSource(values=[[1.0, -1.0]], pitch=1e-5), "none negative"),
        (lambda: young(el.ExtendedSource("square", 1e-4), grid=osy.Grid(8, 1e-5)), "the grid 'auto'"),
        (lambda: bench(5e-7, el.ExtendedSource("square", 1e-4), 0.1, el.Detector())(), "from all directions"),
        (lambda: imaged(el.ExtendedSource("square", 0.05), el.Detector(0.05))(), "past the limit"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()
