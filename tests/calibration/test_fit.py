"""Fits to frames from models that share no code with the package."""

import csv
import math

import emulated_device
import lab_truth as lab
import numpy as np
import pytest
import scipy.special
import torch
from astropy.io import fits
from benches import bench
from PIL import Image
from truth import approx, error

import optisys as osy
from optisys import elements as el

GREEN, PIXEL, PIXELS = 5e-7, 1e-4, 24
ELECTRONS = 1e-3 * GREEN / lab.PHOTON  # for each watt


def spot(waist=5e-4, center=(0.0, 0.0), power=1e-10, distance=0.0):
    """The mean electrons of a Gaussian beam, by the error function."""
    width = waist * math.hypot(1, distance * GREEN / (np.pi * waist**2))
    edges = (np.arange(PIXELS + 1) - PIXELS / 2) * PIXEL
    x, y = (np.diff(scipy.special.erf(math.sqrt(2) * (edges - at) / width)) / 2 for at in center)
    return power * ELECTRONS * np.outer(y, x)


def model(distance=0.0, **camera):
    system = osy.System(GREEN).add("laser", el.Gaussian(4e-4, power=1e-10))
    system.add("camera", el.Camera(PIXEL, PIXELS, **{"exposure": "1 ms", "read_noise": lab.READ_NOISE} | camera))
    return system.connect("laser", "camera", distance, name="gap")


def frame(values, **keys):
    return [{"detector": "camera", "values": values, **keys}]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_twenty_zernike_terms_and_the_beam_from_three_frames(rng):
    truth, system = lab.hidden(1), lab.focal_model()
    images = [lab.noisy(lab.focal_frame(truth, defocus), rng) for defocus in lab.DEFOCI]
    fit = osy.fit(system, list(truth), lab.focal_frames(images))
    misses = lab.misses(fit, truth)
    assert abs(misses).max() < 3.5 and 0.6 < misses.std() < 1.4
    assert fit.errors["optics.coefficients.7"] < 1e-3 and fit.reduced_chi_squared == approx(1, abs=0.03)
    assert system["optics"].coefficients[7] == fit.values["optics.coefficients.7"]
    assert fit.covariance.shape == (23, 23) and not fit.undetermined


@pytest.mark.parametrize("power", [1e-10, 1e-13])
def test_error_bars_hold_in_bright_and_in_faint_light(power, rng):
    truth = {"laser.waist": 5e-4, "laser.center": np.array([1e-4, -2e-4]), "laser.power": power}
    mean, misses, fits_ = spot(5e-4, truth["laser.center"], power), [], []
    for _ in range(40):
        system = model(read_noise=0)
        system["laser"].power = power
        fits_.append(osy.fit(system, list(truth), frame(rng.poisson(mean))))
        misses.append(lab.misses(fits_[-1], truth))
    assert 0.58 < (np.abs(misses) < 1).mean() < 0.78 and np.abs(np.mean(misses, 0)).max() < 0.5
    assert np.mean([fit.reduced_chi_squared for fit in fits_]) == approx(1, abs=0.2)


@pytest.mark.parametrize("kind", ["tif", "png", "fits", "npy"])
def test_counts_as_labs_save_them_with_background_brightness_and_registration(kind, rng, tmp_path):
    truth = {"laser.waist": 5e-4, "camera.center": np.array([2e-4, -1e-4]), "laser.power": 4e-10, "camera.offset": 100}
    counts = np.minimum(np.round(lab.noisy(spot(5e-4, -truth["camera.center"], 4e-10), rng) / 4 + 100), 4095)
    assert 10 < (counts == 4095).sum() < 50
    counts, path = counts.astype(np.uint16), tmp_path / f"frame.{kind}"
    if kind in ("tif", "png"):
        Image.fromarray(counts[::-1]).save(path)
    else:
        fits.writeto(path, counts, fits.Header({"BUNIT": "ADU"})) if kind == "fits" else np.save(path, counts)
    system = model(gain=4, bits=12, center=0.0, seed=3)
    system["laser"].power = 1.0
    fit = osy.fit(system, list(truth), frame(path))
    assert abs(lab.misses(fit, truth)).max() < 3.5 and fit.reduced_chi_squared == approx(1, abs=0.15)
    assert fit.comparisons[0].data.isnan().sum() == (counts == 4095).sum()
    assert (system["camera"].seed, system["camera"].bits) == (3, 12)


def test_nan_marks_pixels_to_ignore_and_leading_axes_are_repeats(rng):
    values = lab.noisy(np.broadcast_to(spot(), (4, PIXELS, PIXELS)), rng)
    one, four = (osy.fit(model(), ["laser.waist"], frame(item)) for item in (values[0], values))
    assert four.errors["laser.waist"] == approx(one.errors["laser.waist"] / 2, rel=0.01)
    values[0, :, :12] = np.nan
    half = osy.fit(model(), ["laser.waist"], frame(values[0]))
    assert half.errors["laser.waist"] == approx(one.errors["laser.waist"] * 2**0.5, rel=0.01)


def test_a_frame_may_have_variables_of_its_own(rng):
    own = ["laser.power", "laser.center.x"]
    frames = [
        frame(lab.noisy(spot(5e-4, (x, 0), power), rng), variables=own)[0]
        for x, power in ((1e-4, 1e-10), (-2e-4, 3e-10))
    ]
    fit = osy.fit(system := model(), ["laser.waist"], frames)
    truth = dict(zip(fit.values, (5e-4, 1e-10, 1e-4, 3e-10, -2e-4), strict=True))
    assert list(truth)[-1] == "frames.1.laser.center.x" and abs(lab.misses(fit, truth)).max() < 3.5
    assert system["laser"].power == 1e-10


def test_variables_that_the_data_cannot_tell_apart_are_named(rng):
    system = model(center=0.0)
    variables = ["laser.waist", "laser.power", "camera.exposure", "laser.center.x", "camera.center.x", "laser.tilt.y"]
    with pytest.warns(osy.SamplingWarning, match="cannot tell apart|do not determine"):
        fit = osy.fit(system, variables, data := frame(lab.noisy(spot(power=2e-10), rng)))
    assert sorted(fit.undetermined) == [variables[3:5], variables[1:3], variables[5:]] and len(fit.warnings) == 3
    assert [math.isfinite(error) for error in fit.errors.values()] == [True] + [False] * 5
    assert fit.values["laser.power"] * fit.values["camera.exposure"] == approx(2e-13, rel=0.01)
    assert abs(fit.values["laser.tilt.y"]) < 1e-3 and "undetermined" in str(fit)
    with_prior = osy.fit(model(), variables[:3], data, priors={"camera.exposure": "1 %"})
    assert with_prior.errors["laser.power"] == approx(2e-12, rel=0.05)


def test_a_model_that_cannot_explain_its_frames_says_so(rng):
    values = lab.noisy(spot() + spot(center=(5e-4, 0), power=1e-11), rng)
    with pytest.warns(osy.SamplingWarning, match="does not explain the data.*frames.0"):
        fit = osy.fit(model(), ["laser.waist", "laser.power"], frame(values))
    assert fit.reduced_chi_squared > 3 and len(fit.warnings) == 1


def test_several_starts_find_a_twin(rng):
    """A beam is as wide before its waist as behind it."""
    data = frame(lab.noisy(spot(4e-4, distance=0.7), rng))
    with pytest.warns(osy.SamplingWarning, match="another start fits as well"):
        fit = osy.fit(model(0.3), {"gap.distance": {"min": -1, "max": 1}}, data, starts=6)
    assert abs(fit.values["gap.distance"]) == approx(0.7, abs=4 * fit.errors["gap.distance"])


def test_measured_metrics_give_the_errors_of_a_textbook_fit(rng):
    distances, widths = np.linspace(0, 3, 7), lambda waist: waist * np.hypot(1, distances * GREEN / (np.pi * waist**2))
    read = widths(5e-4) + rng.normal(0, 5e-6, 7)
    system = bench(GREEN, el.Gaussian(4e-4), 1.0, el.Detector())
    measurements = [
        {"metric": "end.width.x", "value": value, "error": "5 um", "overrides": {"to_end.distance": z}}
        for z, value in zip(distances, read, strict=True)
    ]
    fit = osy.fit(system, ["0.waist"], measurements=measurements)
    (waist,), ((variance,),) = scipy.optimize.curve_fit(lambda _, w: widths(w), distances, read, 4e-4, [5e-6] * 7, True)
    assert fit.errors["0.waist"] == approx(variance**0.5, rel=0.01)
    assert fit.values["0.waist"] == approx(waist, abs=0.1 * variance**0.5)


class Detaching(osy.ThinElement):
    """A plug-in whose derivative is lost."""

    def __init__(self, loss: float | torch.Tensor = 0.1):
        super().__init__()
        self.loss = loss

    def transmission(self, grid, wavelength):
        return torch.full(
            grid.shape, math.sqrt(1 - float(osy.plugin.constant(torch.as_tensor(self.loss)))), dtype=torch.complex128
        )


def test_parameters_and_plug_ins_with_no_derivative_take_differences(rng):
    data, waist = frame(lab.noisy(0.7 * spot(), rng)), torch.nn.Parameter(torch.tensor(4e-4, dtype=torch.float64))
    system = (
        osy.System(GREEN, osy.Grid(192, 2e-5)).add("laser", el.Gaussian(5e-4, power=1e-10)).add("filter", Detaching())
    )
    system.add("camera", model()["camera"]).connect("laser", "filter").connect("filter", "camera")
    fit = osy.fit(system, ["filter.loss"], data)
    assert (
        fit.values["filter.loss"] == approx(0.3, abs=3 * fit.errors["filter.loss"]) and fit.errors["filter.loss"] < 2e-3
    )
    system["laser"].waist = waist
    assert osy.fit(system, frames=data).values["laser.waist"] == waist.item() == approx(5e-4, rel=0.005)


FILE = """
wavelength: 500 nm
parameters: {stage: 0 m}
nodes:
  laser: {type: gaussian, waist: 0.35 mm, power: 0.1 nW}
  camera: {type: camera, pixel_pitch: 0.1 mm, pixels: 24, exposure: 1 ms, read_noise: 3}
edges: [{from: laser, to: camera, distance: 0.2 m + $stage, name: gap}]
fit:
  variables: [laser.waist, gap.distance]
  frames:
    - {detector: camera, values: near.npy}
    - {detector: camera, values: {file: far.npy}, overrides: {stage: 0.5 m}}
"""


@pytest.fixture
def file(write, tmp_path, rng):
    for name, distance in ("near", 0.3), ("far", 0.8):
        np.save(tmp_path / f"{name}.npy", lab.noisy(spot(4e-4, distance=distance), rng))
    return write(text=FILE)


def test_the_command_writes_a_system_that_can_be_fitted_again(file, cli, tmp_path):
    assert cli("check", file).returncode == 0
    run = cli("fit", file, "-o", "out")
    assert run.returncode == 0 and "gap.distance" in run.stdout and "Warning" not in run.stderr
    waist, distance = csv.DictReader((tmp_path / "out/values.csv").open(encoding="utf-8"))
    assert float(distance["value"]) == approx(0.3, abs=3 * float(distance["error"])) and float(distance["error"]) < 0.01
    assert (tmp_path / "out/report.html").read_text("utf-8").count("<img") == 4
    moved = osy.load(tmp_path / "out/system.yaml", {"stage": 0.5})
    assert moved["gap"].distance == approx(float(distance["value"]) + 0.5)
    again = osy.fit(osy.load(tmp_path / "out/system.yaml"))
    assert again.values["laser.waist"] == approx(float(waist["value"]), abs=0.1 * float(waist["error"]))
    assert osy.report(again, tmp_path / "again").exists() and (tmp_path / "again/covariance.csv").exists()


def test_a_shared_parameter_and_a_frames_own_act_together(file, write):
    with pytest.raises(osy.OptisysError, match="'gap.distance' is written with 'stage', which is a variable too"):
        osy.fit(osy.load(file), ["gap.distance", "stage"])
    system = osy.load(
        write("0.2 m + $stage", "$zero + $stage", text=FILE.replace("{stage: 0 m}", "{stage: 0 m, zero: 0.2 m}"))
    )
    system["laser"].waist = 4e-4
    frames = [*frame("near.npy"), *frame("far.npy", overrides={"stage": "0.4 m"}, variables=["stage"])]
    fit = osy.fit(system, ["zero"], frames)
    assert abs(lab.misses(fit, {"zero": 0.3, "frames.1.stage": 0.5})).max() < 3 and max(fit.errors.values()) < 0.02


def test_a_prior_that_contradicts_the_data_is_warned_of(rng):
    with pytest.warns(osy.SamplingWarning, match="the data and the prior of 'laser.waist' differ"):
        osy.fit(
            model(),
            ["laser.waist"],
            frame(lab.noisy(spot(), rng)),
            priors={"laser.waist": {"value": 5.08e-4, "error": 5e-7}},
        )


def test_a_bound_leaves_out_the_pixels_that_would_saturate(rng):
    (system := model(full_well=1000))["laser"].waist = 5e-4
    bound = osy.cramer_rao(system, ["laser.power"], [{"detector": "camera"}]).errors["laser.power"]
    objective = {"cramer_rao": "laser.power", "detector": "camera"}
    first = osy.optimize(model(full_well=1000), variables=["laser.waist"], objectives=[objective], steps=1)[0]
    fit = osy.fit(system, ["laser.power"], frame(lab.noisy(spot(), rng).clip(max=1000)))
    assert bound == approx(fit.errors["laser.power"], rel=0.1)
    assert first["cramer_rao laser.power"] == approx(1e-10 / spot(4e-4)[spot(4e-4) < 1000].sum() ** 0.5, rel=0.15)


def test_an_interrupted_fit_keeps_its_best_and_resumes(file, tmp_path):
    def stop(row):
        if row["step"] == 2:
            raise KeyboardInterrupt

    whole, system, path = osy.fit(osy.load(file)), osy.load(file), tmp_path / "fit.pt"
    with pytest.raises(KeyboardInterrupt):
        osy.fit(system, checkpoint=path, on_step=stop)
    assert system["laser"].waist[0] == approx(whole.history[2]["laser.waist"])
    with pytest.raises(osy.OptisysError, match="unfinished run"):
        osy.fit(osy.load(file), checkpoint=path)
    with pytest.raises(osy.OptisysError, match="another fit"):
        osy.fit(osy.load(file), ["laser.waist"], checkpoint=path, resume=True)
    resumed = osy.fit(osy.load(file), checkpoint=path, resume=True)
    assert [row["loss"] for row in resumed.history] == approx([row["loss"] for row in whole.history], rel=1e-3)
    assert resumed.values == approx(whole.values, rel=1e-4)


def test_frames_far_more_precise_than_the_tolerance_still_converge():
    """With no noise in the frames, the loss falls on to the model's own error, and the fit says that this limits it."""
    truth, system = lab.hidden(2, rms=0.3), lab.focal_model(48, exposure="10 s")
    system.tolerance = 0.01
    images = [1e4 * lab.focal_frame(truth, defocus, 48) for defocus in lab.DEFOCI]
    with pytest.warns(osy.SamplingWarning) as caught:
        fit = osy.fit(system, list(truth), lab.focal_frames(images))
    assert not any("converge" in str(item.message) for item in caught) and len(fit.history) < 20
    assert fit.values["optics.coefficients.9"] == approx(truth["optics.coefficients.9"], abs=1e-3)


def test_a_ptychographic_scan_recovers_its_sample(rng):
    cells, pitch, waist, pixels, far = 24, 1e-5, 4e-5, 32, 0.02
    y, x = np.mgrid[:cells, :cells]
    sample = (0.8 + 0.2 * np.cos(x / 2)) * np.exp(1j * (np.sin(y / 3 + x / 5) + 0.3 * rng.normal(size=x.shape)))
    (within, shares), pixel = np.polynomial.legendre.leggauss(4), GREEN * far / pitch / pixels
    places, points = (
        ((np.arange(n)[:, None] - (n - 1) / 2 + within / 2) * step).ravel()
        for n, step in ((cells, pitch), (pixels, pixel))
    )
    waves = np.exp(-2j * np.pi * np.outer(places, points) / (GREEN * far)) * np.tile(shares, cells)[:, None] * pitch / 2

    def scanned(left, bottom):
        probe = (
            math.sqrt(2e-9 / np.pi)
            / waist
            * np.exp(-((places - left) ** 2 + (places[:, None] - bottom) ** 2) / waist**2)
        )
        irradiance = abs(waves.T @ (probe * np.kron(sample, np.ones((4, 4)))) @ waves / (GREEN * far)) ** 2
        powers = np.einsum("yaxb,a,b->yx", irradiance.reshape(pixels, 4, pixels, 4), shares, shares) * pixel**2 / 4
        return frame(lab.noisy(powers * ELECTRONS, rng), overrides={"laser.center": (left, bottom)})[0]

    scan = (
        np.stack(np.meshgrid(*[np.arange(-1.5, 2)] * 2), -1).reshape(-1, 2) + rng.uniform(-0.2, 0.2, (16, 2))
    ) * 4e-5
    system = (
        osy.System(GREEN)
        .add("laser", el.Gaussian(waist, power=1e-9))
        .add("sample", el.Mask(np.ones_like(sample), pitch))
    )
    system.add("camera", el.Camera(pixel, pixels, "1 ms", read_noise=lab.READ_NOISE)).connect("laser", "sample")
    system.connect("sample", "camera", far, "fraunhofer")
    fit = osy.fit(system, ["sample.values"], [scanned(*place) for place in scan.tolist()], steps=180)
    found, truth = fit.values["sample.values"].numpy()[6:-6, 6:-6], sample[6:-6, 6:-6]
    assert error(found * np.exp(1j * np.angle(np.vdot(found, truth))), truth) < 0.02
    assert fit.reduced_chi_squared < 1.1 and fit.errors["sample.values"].isnan().all()


def test_the_cramer_rao_bound_is_the_textbooks_and_changes_nothing():
    system = model(read_noise=0)
    bound = osy.cramer_rao(system, ["laser.center", "laser.power", "laser.waist"], [{"detector": "camera"}])
    count = 1e-10 * ELECTRONS
    assert bound.errors["laser.center"].tolist() == approx([math.sqrt((4e-8 + PIXEL**2 / 12) / count)] * 2, rel=0.005)
    assert bound.errors["laser.power"] == approx(1e-10 / count**0.5, rel=0.005)
    assert system["laser"].waist == (4e-4, 4e-4) and bound.correlations[0, 1].abs() < 1e-3


def test_the_cramer_rao_bound_as_an_objective():
    """A beam's width tells its distance best at the Rayleigh range, where the bound is z_R / √N."""
    system, rayleigh = model(0.3, read_noise=0), np.pi * 4e-4**2 / GREEN
    objective = {"cramer_rao": "gap.distance", "detector": "camera", "unknown": ["laser.power"]}
    history = osy.optimize(system, variables=["gap.distance"], objectives=[objective], steps=8)
    assert system["gap"].distance == approx(rayleigh, rel=0.03)
    assert history[-1]["cramer_rao gap.distance"] == approx(rayleigh / math.sqrt(1e-10 * ELECTRONS), rel=0.03)


def test_on_another_device(counts, rng):
    data = frame(lab.noisy(spot(), rng))
    here, there = (
        osy.fit(model().to(device), ["laser.waist", "laser.power"], data) for device in ("cpu", emulated_device.DEVICE)
    )
    assert there.values == approx(here.values, rel=1e-6) and there.errors == approx(here.errors, rel=1e-3)


GOOD = spot()


@pytest.mark.parametrize(
    ("keys", "camera", "message"),
    [
        ({"values": GOOD[:, :20]}, {}, "20 × 24 pixels, but 'camera' has 24 × 24"),
        ({"values": GOOD[0]}, {}, r"expected a frame \[y, x\]"),
        ({"values": GOOD / ELECTRONS}, {}, "as if in watts or normalised.* in electrons"),
        ({"values": 16 * GOOD}, {"gain": 1, "bits": 12}, "gives at most 4095 counts"),
        ({"values": GOOD - 5}, {"read_noise": 0}, "need a read_noise"),
        ({"values": GOOD * np.nan}, {}, "all its pixels are NaN"),
        ({"values": GOOD * 1j}, {}, "real numbers"),
        ({"values": "frame.jpg"}, {}, "does not keep a camera's counts"),
        ({"values": None}, {}, "needs the key 'values'"),
        ({"detector": "camra"}, {}, "no detector 'camra'. Did you mean 'camera'"),
        ({"detector": "laser"}, {}, "no detector 'laser'"),
        ({}, {"exposure": None, "read_noise": 0}, "camera with an exposure"),
        ({"overrides": {"defocus": 1}}, {}, "no parameter 'defocus'"),
        ({"value": 1}, {}, "Did you mean 'values'"),
    ],
)
def test_a_wrong_frame_is_refused_before_any_work(keys, camera, message, monkeypatch):
    monkeypatch.setattr(osy.System, "forward", None)
    with pytest.raises(osy.OptisysError, match=message):
        osy.fit(model(**camera), ["laser.waist"], [frame(GOOD)[0] | keys])


def test_a_file_in_another_unit_is_refused(tmp_path):
    fits.writeto(tmp_path / "frame.fits", GOOD, fits.Header({"BUNIT": "ADU"}))
    with pytest.raises(osy.OptisysError, match="in 'ADU', but 'camera' has no gain"):
        osy.fit(model(), ["laser.waist"], frame(tmp_path / "frame.fits"))
