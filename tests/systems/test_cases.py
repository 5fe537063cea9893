"""Set-ups that are easy to get wrong in silence. Those of devices and of gradients are with their own tests."""

import re

import numpy as np
import pytest
import scipy.special
import torch
from truth import approx, beam_field, chain, error, light_of, probe, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.runtime import registry


def seen(system, grid, distance, **options):
    return system.add("screen", el.Detector(), grid).connect(
        str(len(system.graph) - 2), "screen", distance, **options
    )()


def test_an_under_sampled_lens_names_the_pitch_that_it_needs():
    system = chain(el.FlatTop("circle", size="3 mm"), grid=osy.Grid(1024, 2.93e-6), wavelength="855 nm")
    with pytest.warns(osy.SamplingWarning, match="node 'objective'") as caught:
        system.add("objective", el.ThinLens("3.6 mm")).connect("0", "objective")()
    assert 800 < float(re.search(r"at most (\S+) nm", str(caught[0].message))[1]) < 1100


def test_a_tilt_is_right_or_warned_of():
    def tilted(samples):
        source = el.FlatTop("circle", size="1 mm", tilt=("25 mrad", 0))
        return seen(chain(source, grid=osy.Grid(samples, 20e-3 / samples), wavelength="1 um"), None, "100 mm")

    result = tilted(2000)
    assert result.metrics["screen"]["centroid"].tolist() == approx([2.5e-3, 0], abs=3e-5)
    assert result["screen"].irradiance()[900:1100, 1150:1350].sum() * 1e-10 > 0.97
    for samples in (1000, 500):
        with pytest.warns(osy.SamplingWarning) as caught:
            tilted(samples)
        assert "tilt" in str(caught[0].message)


def test_pupil_and_focus_on_different_grids():
    system = chain(
        el.FlatTop("circle", size="10 mm"), el.ThinLens("150 mm"), grid=osy.Grid(1400, 7.2e-6), wavelength="633 nm"
    )
    line = osy.Grid((1001, 1), 0.1e-6)
    irradiance = seen(system, line, "150 mm")["screen"].irradiance()[0, 500:650]
    assert float(line.x[500 + irradiance.argmin()]) == approx(11.6e-6, abs=0.06e-6)


def test_a_wide_focal_window_has_one_peak():
    system = chain(
        el.FlatTop("circle", size="25 mm"), el.ThinLens("6 m"), grid=osy.Grid(256, 1e-4), wavelength="550 nm"
    )
    unit = 550e-9 * 6 / 25e-3
    irradiance = seen(system, osy.Grid((4001, 3), unit), "6 m")["screen"].irradiance()[1]
    assert (irradiance > 0.01 * irradiance.max()).nonzero().flatten().tolist() == [1999, 2000, 2001]


@pytest.mark.parametrize("model", ["lenses", "ideal"])
def test_a_relay_with_a_change_of_size(model):
    relay = el.Relay4f("2 mm", "20 mm", model=model, lens_grid=osy.Grid(512, 1.2e-6))
    metrics = seen(
        chain(el.Gaussian(10e-6, center=(6e-6, -3e-6)), relay, grid=osy.Grid(64, 1.2e-6)), osy.Grid(64, 12e-6), 0
    ).metrics["screen"]
    assert metrics["centroid"].tolist() == approx([-60e-6, 30e-6], rel=2e-3)
    assert metrics["width"].tolist() == approx([100e-6, 100e-6], rel=2e-3)
    assert float(metrics["power"]) == approx(1, rel=1e-4)


def test_a_1d_beam():
    metrics = seen(
        chain(el.Gaussian("50 um"), grid=osy.Grid((2000, 1), "600 nm"), wavelength="1550 nm"),
        osy.Grid((4000, 1), "600 nm"),
        "30 mm",
    ).metrics
    assert float(metrics["screen"]["width"][0]) == approx(300.2e-6, abs=0.05e-6)


@pytest.mark.parametrize("distance", [2e-5, 3e-4])
def test_there_and_back(distance):
    field = beam_field(osy.Grid((128, 117), 1e-6), 5e-7, 8e-6)
    back = osy.propagate(osy.propagate(field, distance), -distance)
    assert error(back, field) < 2e-6 and float(back.power() / field.power()) == approx(1, abs=2e-6)


@pytest.mark.filterwarnings("ignore::optisys.SamplingWarning")
@pytest.mark.parametrize("samples", [128, 129])
@pytest.mark.parametrize("method", registry.names("propagators"))
def test_a_disc_stays_on_the_axis(method, samples):
    options = {"collins": {"abcd": [1, 2e-3, 0, 1]}, "debye": {"focal_length": 2e-3, "na": 0.02}}.get(method, {})
    system = chain(el.FlatTop("circle", size=60e-6), grid=osy.Grid(samples, 1e-6))
    window = osy.Grid(samples % 2 + 32, 1e-6) if method == "direct" else None
    assert seen(system, window, 2e-3, method=method, **options).metrics["screen"]["centroid"].abs().max() < 1e-9


@pytest.mark.parametrize("pitch", [1e-6, 0.2e-6])
def test_the_gradient_at_distance_zero(pitch):
    field = beam_field(osy.Grid(48, pitch), 5e-7, 5 * pitch)

    def measured(distance):
        return probe(osy.propagate(field, distance, tolerance=1e-10))

    assert slope_by_autograd(measured, 0.0) == approx(slope_by_differences(measured, 0.0, 1e-9), rel=1e-6)


@pytest.mark.parametrize("index", [2, 4, 6, 8])
def test_the_gradient_of_a_zernike_term_at_the_centre_sample(index):
    def measured(shift):
        return probe(
            light_of(el.Gaussian(5e-6), el.Zernike({index: 0.5}, 20.2e-6, center=(shift, 0)), grid=osy.Grid(33, 1e-6))
        )

    assert slope_by_autograd(measured, 0.0) == approx(slope_by_differences(measured, 0.0, 1e-9), rel=1e-6)


def test_nothing_goes_stale():
    field, distance = (
        beam_field(osy.Grid(64, 1e-6), 5e-7, 6e-6),
        torch.tensor(1e-3, dtype=torch.float64, requires_grad=True),
    )
    first, second = (torch.autograd.grad(probe(osy.propagate(field, distance)), distance)[0] for _ in range(2))
    assert first == second
    with torch.no_grad():
        osy.propagate(field, distance)
        distance += 1e-4
        changed = osy.propagate(field, distance), osy.propagate(osy.Field(field.data, field.grid, 6e-7), distance)
    osy.clear_cache()
    assert error(changed[0], osy.propagate(field, 1.1e-3)) < 1e-11
    assert error(changed[1], osy.propagate(osy.Field(field.data, field.grid, 6e-7), 1.1e-3)) < 1e-11


def test_a_changed_transmission_does_not_reach_the_cache():
    lens, wavelength = el.ThinLens(0.1), torch.tensor(5e-7, dtype=torch.float64)
    lens.transmission(osy.Grid(4, 1e-6), wavelength).zero_()
    assert torch.allclose(lens.transmission(osy.Grid(4, 1e-6), wavelength).abs(), torch.ones(4, 4).double())


def test_a_bare_wavelength_asks_for_its_unit(write):
    with pytest.raises(osy.SystemFileError, match="line 2.*'780 nm'"):
        osy.load(write("500 nm", "780"))


def test_terabytes_are_refused_with_the_estimate(write):
    with pytest.raises(osy.OptisysError, match=r"needs about \S+ TB"):
        osy.load(write("samples: 64", "samples: 1000000"))()


@pytest.mark.parametrize("distance", [1e-5, 1e-3])
def test_a_medium_shortens_the_wavelength(distance):
    data = beam_field(osy.Grid(64, 1e-6), 4e-7, 6e-6)
    assert (
        error(osy.propagate(osy.Field(data.data, data.grid, "532 nm", 1.33), distance), osy.propagate(data, distance))
        < 1e-10
    )


def test_separate_x_and_y_phases_neither_mix_nor_lose():
    grid, phases = osy.Grid(16, 1e-3), np.random.default_rng(0).uniform(0, 6, (2, 16, 16))
    mask = el.JonesMask(np.eye(2)[..., None, None] * np.exp(1j * phases))
    result = chain(el.PlaneWave(polarization=[1, 2]), mask, grid=grid)()
    assert error(result["1"].e[:2], result["0"].e[:2].numpy() * np.exp(1j * phases)) < 1e-14
    assert float(result["1"].power()) == approx(1)


@pytest.mark.parametrize(("light", "share"), [("left", 1), ("right", 0), ("x", 0.5), ("33 deg", 0.5)])
def test_a_circular_polariser(light, share):
    assert float(
        light_of(el.Gaussian(1e-3, polarization=light), el.Polarizer("left"), grid=osy.Grid(24, 4e-4)).power()
    ) == approx(share, abs=1e-7)


def test_poissons_spot_is_as_bright_as_the_light_at_the_rim():
    screen = light_of(el.Gaussian(300e-6), el.Annulus(200e-6), grid=osy.Grid(1024, 2e-6))
    spot = osy.propagate(screen, 0.02, osy.Grid(1, 1e-6)).irradiance()
    assert float(spot) == approx(2 / np.pi / 300e-6**2 * np.exp(-2 / 9), rel=5e-3)


def test_fresnels_edge():
    grid, z = osy.Grid((20000, 1), 0.5e-6), 0.01
    taper = np.exp(-((grid.x.numpy() / 3e-3) ** 8)) * (grid.x.numpy() > 0)
    line = osy.Grid((101, 1), 4e-6)
    sine, cosine = scipy.special.fresnel(line.x.numpy() * (2 / (5e-7 * z)) ** 0.5)
    assert (
        error(osy.propagate(osy.Field(taper[None], grid, 5e-7), z, line), (0.5 + (cosine + 1j * sine) / (1 + 1j))[None])
        < 1e-3
    )
