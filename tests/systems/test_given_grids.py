"""Set-ups that a poor grid gets wrong: right with no grids, warned of on that grid, and right after the remedy."""

import re
import warnings

import numpy as np
import pytest
import scipy.special
import torch
from benches import bench
from truth import approx, error

import optisys as osy
from optisys import elements as el


def run(system):
    """Return the last node's metrics, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", osy.SamplingWarning)
        return system().metrics["end"], [str(item.message) for item in caught]


def warning(system, pattern):
    found = [text for text in run(system)[1] if re.search(pattern, text)]
    assert found, run(system)[1]
    return found[0]


def finer(grid, message):
    """The same window with the pitch that a warning names."""
    pitch = osy.Grid(1, re.search(r"at most (\S+ \S*m)", message)[1]).pitch[0]
    samples = [
        int(np.ceil(size / pitch)) if count > 1 else 1 for size, count in zip(grid.size, grid.samples, strict=True)
    ]
    return osy.Grid(samples, [size / count for size, count in zip(grid.size, samples, strict=True)])


def airy_in_square(side, spot):
    """The power of Airy's pattern in a wide square, from its mean tail. `spot` is λf/D."""
    return 1 - 2 / np.pi**2 * spot / (side / 2) * 2 * 2**0.5 / np.pi


@pytest.mark.parametrize("samples", [15, 16])
@pytest.mark.parametrize("by_lens", [False, True])
def test_a_spot_that_the_camera_does_not_resolve(samples, by_lens):
    size, f, source = (1e-3, 5e-3, osy.Grid(512, 2e-6)) if by_lens else (25e-3, 0.05, osy.Grid(512, 50e-6))

    def system(source, window):
        made = osy.System(550e-9, source).add("disc", el.FlatTop("circle", size))
        made.add("end", el.Camera(13e-6, samples), window)
        if by_lens:
            return made.add("lens", el.ThinLens(f)).connect("disc", "lens").connect("lens", "end", f)
        return made.connect("disc", "end", f, "fraunhofer", focal_length=f)

    truth, window = airy_in_square(13e-6 * samples, 550e-9 * f / size), osy.Grid(samples, 13e-6)
    assert float(system(None, None)().metrics["end"]["power"]) == approx(truth, abs=2e-3)
    message = warning(system(source, window), "do not resolve the light, so its power")
    metrics, left = run(system(source, finer(window, message)))
    assert float(metrics["power"]) == approx(truth, abs=2e-3) and not left


def test_a_strehl_ratio_on_a_small_window():
    def system(source, window):
        parts = el.FlatTop("circle", 0.01), el.Zernike({8: 0.5}, 5e-3, unit="waves"), el.ThinLens(0.1)
        return bench(5e-7, *parts, 0.1, (el.PSFMeter(pupil_distance=0.1), window), grid=source, tolerance=None)

    assert float(system(None, None)().metrics["end"]["strehl"]) == approx(0.072, abs=0.01)
    warning(system(osy.Grid(2600, 3.9e-6), osy.Grid(65, 1.25e-6)), "'strehl' and 'mtf' will be too high")


@pytest.mark.parametrize(
    ("sensor", "metric", "truth"),
    [(el.Fiber(5.2e-6), "coupling", 0.814), (el.PSFMeter(radii=1.22 * 1550e-9 * 20 / 4.3), "encircled", 0.838)],
)
def test_metrics_that_are_relative_to_the_arriving_light(sensor, metric, truth):
    def system(source, window):
        made = osy.System(1550e-9, source).add("disc", el.FlatTop("circle", 4.3e-3)).add("end", sensor, window)
        return made.connect("disc", "end", 0.02, "fraunhofer", focal_length=0.02)

    assert float(system(None, None)().metrics["end"][metric]) == approx(truth, abs=1e-3)
    source = osy.Grid(512, 8.6e-6)
    warning(system(source, osy.Grid(65, 0.5e-6)), f"'{metric}'.* will be too high")
    metrics, left = run(system(source, osy.Grid(801, 0.8e-6)))
    assert float(metrics[metric]) == approx(truth, rel=0.01) and not left


def test_pixels_that_are_taken_as_points():
    def system(grid):
        slm = el.SLM(8e-6, phase=np.tile(np.arange(4) * np.pi / 2, (80, 20)))
        made = osy.System(633e-9, grid).add("laser", el.Gaussian(1e-4)).add("slm", slm).connect("laser", "slm")
        order = osy.Grid(41, 40e-6, (633e-9 * 0.1 / 32e-6, 0))
        return made.add("end", el.Detector(), order).connect("slm", "end", 0.1, "fraunhofer", focal_length=0.1)

    truth, grid = np.sinc(1 / 4) ** 2, osy.Grid(80, 8e-6)
    assert float(system(None)().metrics["end"]["power"]) == approx(truth, abs=2e-3)
    metrics, _ = run(system(finer(grid, warning(system(grid), "samples the pixels of SLM too coarsely"))))
    assert float(metrics["power"]) == approx(truth, rel=0.01)


def test_slits_that_are_narrower_than_a_sample():
    def system(grid):
        return bench(633e-9, el.Gaussian(0.5e-3), el.Slit(5e-6, 2, 1e-4), el.Detector(), grid=grid)

    truth = np.diff(scipy.special.erf(2**0.5 * np.array([47.5, 52.5]) / 500))[0]
    assert float(system(None)().metrics["end"]["power"]) == approx(truth, rel=1e-3)
    warning(system(osy.Grid(256, 1e-5)), "the edges of Slit are too fine")
    line = osy.Grid((256, 1), 1e-5)
    metrics, left = run(system(finer(line, warning(system(line), "the edges of Slit"))))
    assert float(metrics["power"]) == approx(truth, rel=0.01) and not left


def test_equal_stops_in_a_row():
    def system(grid):
        parts = el.FlatTop("circle", 0.016), el.Aperture("circle", 0.016), el.Zernike([0.0], 8e-3), el.Detector()
        return bench(5e-7, *parts, grid=grid)

    assert float(system(None)().metrics["end"]["power"]) == approx(1, abs=1e-3)
    grid = osy.Grid(20, 1e-3)
    metrics, left = run(system(finer(grid, warning(system(grid), "Leave the grids out"))))
    assert float(metrics["power"]) == approx(1, abs=0.01) and not left


def test_the_core_of_a_vortex():
    """The bundled coronagraph is this with no grids."""

    def system(pupil, focus):
        made = osy.System(5e-7, pupil).add("star", el.FlatTop("circle", 0.01)).add("mask", el.VortexPlate(4), focus)
        made.add("stop", el.Aperture("circle", 9e-3)).add("end", el.Detector()).connect("stop", "end")
        for ends in (("star", "mask"), ("mask", "stop")):
            made.connect(*ends, 1.0, "fraunhofer", focal_length=1.0)
        return made

    warning(system(osy.Grid(128, 1e-4), osy.Grid(128, 25e-6)), "core of the vortex")


def test_a_screen_that_the_grid_does_not_resolve():
    """A window as wide as the seeing disc holds 0.471 of a long exposure, and 0.55 of a short one with no tilt."""

    def system(grid):
        made = osy.System(5e-7, grid).add("star", el.FlatTop("circle", 1.0)).add("air", el.PhaseScreen(16e-3))
        made.add("end", el.Detector(297e-6)) if grid is None else made.add("end", el.Detector(), osy.Grid(129, 2.3e-6))
        return made.connect("star", "air").connect("air", "end", 10.0, "fraunhofer", focal_length=10.0)

    grid = osy.Grid(64, 16e-3)
    for better in (None, finer(grid, warning(system(grid), "too coarse for this r0"))):
        metrics, left = run(system(better))
        assert 0.35 < float(metrics["power"]) < 0.6 and not left


def test_a_source_that_its_grid_cuts():
    def system(grid):
        return bench(1550e-9, el.Gaussian(17.1e-3), 100.0, el.Detector(), grid=grid)

    truth = 17.1e-3 * np.hypot(1, 100 * 1550e-9 / (np.pi * 17.1e-3**2))
    assert float(system(None)().metrics["end"]["width"][0]) == approx(truth, rel=1e-3)
    width = re.search(r"make this one (\S+) mm wide", warning(system(osy.Grid(128, 2e-4)), "cuts off"))[1]
    metrics, left = run(system(osy.Grid(int(float(width) / 0.2) + 1, 2e-4)))
    assert float(metrics["width"][0]) == approx(truth, rel=0.01) and not left


def test_a_detector_that_light_goes_on_from():
    def system(grid, small):
        return bench(633e-9, el.Gaussian(0.5e-3), 0.01, small, 0.01, el.Detector(), grid=grid)

    assert float(system(None, el.Detector(2e-4))().metrics["end"]["power"]) == approx(1, abs=1e-3)
    warning(system(osy.Grid(256, 1e-5), (el.Detector(), osy.Grid(20, 1e-5))), "lost past the window")


def immersed_tilt(grid, **settings):
    parts = el.Gaussian(0.3e-3), el.ThinLens(0.05, index=1.82), el.Zernike({2: 500.0}, 1e-3, unit="nm")
    system = bench(1064e-9, *parts, grid=grid, **settings).add("screen", el.Detector(), grid and osy.Grid(65, 5e-6))
    return system.connect("end", "screen", 0.05, index=1.82)


def test_a_plate_in_the_medium_of_a_lens():
    grid = osy.Grid(256, 8e-6)
    for system in (immersed_tilt(None), immersed_tilt(grid, index=1.82)):
        assert float(system().metrics["screen"]["centroid"][0]) == approx(50e-6, rel=2e-3)
    with pytest.warns(osy.SamplingWarning, match="round this element has the index 1.82"):
        assert float(immersed_tilt(grid)().metrics["screen"]["centroid"][0]) == approx(27.5e-6, rel=2e-3)


@pytest.mark.parametrize("grid", [None, osy.Grid(400, 4e-6)])
def test_a_medium_that_the_next_edge_forgets(grid):
    def system(**edge):
        made = osy.System(550e-9, grid).add("disc", el.FlatTop("circle", 1.5e-3))
        made.add("eye", el.ThinLens(22.3e-3, index=1.336)).add("end", el.Detector(), osy.Grid(33, 1e-6))
        return made.connect("disc", "eye").connect("eye", "end", 22.3e-3, **edge)

    warning(system(), "Give that edge an index")
    metrics, left = run(system(index=1.336))
    assert float(metrics["peak"]) == approx(2.097e10, rel=0.01) and not left


def test_a_steep_scalar_focus_holds_no_more_than_was_sent():
    def system(grid, **source):
        made = osy.System(5e-7, grid).add("disc", el.FlatTop("circle", 3.6e-3, **source))
        made.add("end", el.SiteArray(1, 1e-5, 6e-6), grid and osy.Grid(129, 1e-7))
        return made.connect("disc", "end", 0.0, "debye", focal_length=2e-3, na=0.9)

    assert 0.97 < float(system(None)().metrics["end"]["efficiency"]) < 1
    warning(system(osy.Grid(256, 14.2e-6)), "times its flux")
    metrics, left = run(system(osy.Grid(256, 14.2e-6), polarization="x"))
    assert 0.97 < float(metrics["efficiency"]) < 1 and not left


def test_a_design_that_misses_its_weights():
    weights = np.random.default_rng(0).uniform(0.5, 1, (8, 8))
    recipe = {"wgs": {"sites": 8, "pitch": 1e-4, "focal_length": 0.05, "weights": weights}}
    with pytest.warns(osy.SamplingWarning, match="powers miss the weights"):
        osy.System(5e-7, osy.Grid(128, 8e-6)).add("plate", el.Metasurface(phase=recipe))


@pytest.mark.parametrize("start", [0.0, np.pi])
def test_an_slm_that_is_trained_from_its_wrap(start):
    grid = osy.Grid(96, 4e-6)
    slm = el.SLM(16e-6, phase=torch.nn.Parameter(torch.full((24, 24), start, dtype=torch.float64)), crosstalk=0.5)
    system = bench(633e-9, el.Gaussian(6e-5), slm, el.Fiber(mode=el.Gaussian(6e-5, tilt=(2e-3, 0))), grid=grid)
    if not start:
        warning(system, "Start from a phase of π")
        return
    osy.optimize(system, lambda result: -result.metrics["end"]["coupling"], steps=15)
    assert float(system().metrics["end"]["coupling"].detach()) > 0.99


def test_a_mirror_cannot_turn_light_back():
    with pytest.raises(osy.OptisysError, match="45° or more"):
        el.Mirror(tilt=("89.8 deg", 0))


def test_light_that_a_slit_would_block_is_no_loss():
    system = bench(550e-9, el.Gaussian(20e-6), 0.5, el.Slit(2e-4), el.Detector(), grid=osy.Grid((256, 1), 4e-6))
    assert float(system().metrics["end"]["power"]) == approx(scipy.special.erf(2**0.5 * 1e-4 / 4.377e-3), rel=1e-3)


def test_the_pitch_that_a_warning_names_draws_no_second_one():
    def system(grid):
        return bench(690e-9, el.FlatTop("circle", 6e-3), 0.2, el.ThinLens(0.2), el.Detector(), grid=grid)

    grid = osy.Grid(400, 25e-6)
    assert not run(system(finer(grid, warning(system(grid), "Nyquist slope"))))[1]


def test_a_pitch_that_would_not_fit_is_not_named():
    system = bench(5e-7, el.FlatTop("circle", 2.4), el.ThinLens(5.5), el.Detector(), grid=osy.Grid(256, 0.01))
    assert "at most" not in warning(system, "Leave the grids out: fine ones would not fit")


def test_a_lens_step_is_not_sent_to_a_method_with_no_lens():
    field = osy.Field(np.ones((32, 32)), osy.Grid(32, 1e-4), 5e-7)
    with pytest.warns(osy.SamplingWarning, match="replicas.*or a narrower window$"):
        osy.propagate(field, 0.1, osy.Grid(64, 3e-5), "fraunhofer", focal_length=0.1)
    assert float(osy.propagate(field, 0.1, osy.Grid(64, 7e-6), "fraunhofer", focal_length=0.1).power()) > 0


def test_evanescent_waves_do_not_wrap_round():
    grid = osy.Grid((1024, 1), 50e-9)
    data = np.cos(2 * np.pi * grid.x.numpy() / 4e-7) * np.exp(-((grid.x.numpy() / 5e-6) ** 2))
    found = osy.propagate(osy.Field(data[None], grid, 633e-9), 2e-7, method="asm")
    cosines = np.sqrt(1 - (633e-9 * np.fft.fftfreq(1024, 50e-9)) ** 2 + 0j)
    assert error(found.data[0], np.fft.ifft(np.fft.fft(data) * np.exp(2j * np.pi * 2e-7 / 633e-9 * cosines))) < 1e-9


def test_the_remedy_for_a_grazing_pole():
    def system(grid):
        made = osy.System(1064e-9, grid).add("disc", el.FlatTop("circle", 40e-6, polarization="x"))
        made.add("lens", el.ThinLens(20e-6)).add("end", el.Detector(), osy.Grid(33, 1e-7))
        return made.connect("disc", "lens").connect("lens", "end", 20e-6)

    warning(system(osy.Grid(256, 2e-7)), "pole at grazing waves.*Leave the grids out")
    assert not run(system(None))[1]


def test_a_training_loop_says_each_warning_once():
    f = torch.nn.Parameter(torch.tensor(5e-3, dtype=torch.float64))
    system = bench(5e-7, el.Gaussian(2e-4), el.ThinLens(f), el.Detector(), grid=osy.Grid(128, 8e-6))
    said = []
    for _ in range(4):
        said += run(system)[1]
        f.data *= 0.97
    assert len(said) == 1
    with torch.no_grad():
        assert len(run(system)[1]) == 1


@pytest.mark.parametrize("window", [None, 1e-4])
def test_the_mtf_of_a_perfect_lens_on_any_window(window):
    fractions = np.array([0.02, 0.5])
    meter = el.PSFMeter(periods=500e-9 * 0.2 / 5e-3 / fractions, window=window)
    truth = 2 / np.pi * (np.arccos(fractions) - fractions * np.sqrt(1 - fractions**2))
    found, said = run(bench(500e-9, el.FlatTop("circle", 5e-3), el.ThinLens(0.2), 0.2, meter))
    assert not said and found["mtf"][0].numpy() == approx(truth, abs=2e-3 if window is None else 1e-2)


def test_a_peak_that_falls_between_samples():
    def strehl(grid):
        meter = el.PSFMeter(pupil_distance=0.2)
        parts = el.FlatTop("circle", 5e-3), el.ThinLens(0.2), 0.2, (meter, grid)
        return bench(500e-9, *parts, grid=osy.Grid(512, 10e-6))

    grid = osy.Grid(256, 8e-6)
    found, said = run(strehl(finer(grid, warning(strehl(grid), "no sample"))))
    assert not said and found["strehl"] == approx(1, rel=1e-2)


def test_poissons_spot_from_a_coarse_rim():
    def spot(grid):
        view = el.Detector(), osy.Grid(33, 1e-6)
        return bench(633e-9, el.Gaussian(1.5e-3), el.Annulus(1e-3), 0.2, view, grid=grid)

    truth, grid = run(spot(None))[0]["power"], osy.Grid(264, 31e-6)
    found, said = run(spot(finer(grid, warning(spot(grid), "diffracted by hard edges"))))
    assert not said and found["power"] == approx(truth, rel=1e-2)


def test_steps_on_the_borders_of_cells():
    grating = el.Grating(50e-6, depth=np.pi)
    warning(bench(633e-9, el.Gaussian(3e-4), grating, 0.01, el.Detector(), grid=osy.Grid(400, 6.25e-6)), "wrong orders")


def test_a_cavity_loses_past_its_window_on_every_trip():
    def cavity(grid):
        rayleigh = np.sqrt(0.01 * 0.09) / 2
        length = 0.01 + (2 * np.arctan(0.005 / rayleigh) / (2 * np.pi) + 0.25) * 1e-6
        system = osy.System(1e-6, grid).add("laser", el.Gaussian(np.sqrt(rayleigh * 1e-6 / np.pi)))
        for side in "ab":
            system.add(side, el.BeamSplitter(0.99)).add(f"{side}_mirror", el.Mirror(radius=0.05))
        system.add("end", el.Detector()).connect("laser", "a.a", 0.005).connect("a.c", "a_mirror")
        system.connect("a_mirror", "b.a", length).connect("b.d", "b_mirror").connect("b_mirror", "a.b", length)
        return system.connect("b.c", "end")

    warning(cavity(osy.Grid(64, 4e-6)), "all its trips")
    found, said = run(cavity(osy.Grid(64, 8e-6)))
    assert not said and found["power"] == approx(1, rel=1e-2)


def test_polarised_light_into_water_needs_no_grid():
    def focus(polarization):
        system = osy.System(633e-9).add("laser", el.Gaussian(0.4e-3, polarization=polarization))
        system.add("lens", el.ThinLens(0.02)).add("water", el.Plane()).add("end", el.Detector(), osy.Grid(31, 1e-6))
        return (
            system.connect("laser", "lens").connect("lens", "water", 0.01).connect("water", "end", 0.0133, index=1.33)
        )

    assert error(focus("x")()["end"].e[0], focus(None)()["end"].data) < 1e-3
