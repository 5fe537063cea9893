"""Pictures by convolutions, against sums over their points that share no code with the package."""

import numpy as np
import pytest
import torch
from benches import bench
from picture_truth import airy_image, image_of_pixel
from PIL import Image
from truth import approx, error, kernel, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.imaging import routes

GREEN, F, D, PIXEL, COUNT = 550e-9, 2e-3, 0.25e-3, 8e-6, 64
LIT = (31, 33), (2, 60), (55, 9)
RANDOM = np.random.default_rng(0)


def camera(values, *optics, wavelength=GREEN, pixels=COUNT + 16, distance=0.99 * F, sensor=None, **settings):
    """A thin lens of f/8 in its stop, over ±7°."""
    scene = el.ExtendedSource(values=values, angular_pitch=PIXEL / F)
    optics = optics or (el.ThinLens(F, diameter=D),)
    return bench(wavelength, scene, *optics, distance, sensor or el.Camera(PIXEL, pixels), **settings)


def single_pixels():
    values = np.zeros((len(LIT), COUNT, COUNT))
    for number, place in enumerate(LIT):
        values[number, *place] = 1
    return values


def lens_phase(x, y, focal_length=F):
    return -2 * np.pi / GREEN * (np.sqrt(x**2 + y**2 + focal_length**2) - focal_length)


def assert_crops(images, waves, phase, distance, sign=1, most=1e-3):
    for image, (row, column) in zip(images, LIT, strict=True):
        offsets = np.array([column, row]) - (COUNT - 1) / 2
        first = (sign * offsets + (len(image) - 1) / 2).astype(int) - 4
        truth = image_of_pixel(
            lambda x, y, u, v, at=offsets: waves(x, y, at[0] + u, at[1] + v),
            *(phase, D, distance, GREEN, sign * offsets * PIXEL, PIXEL, 9),
        )
        assert error(image[first[1] : first[1] + 9, first[0] : first[0] + 9], truth) < most


def plane_waves(x, y, u, v):
    across, up = u * PIXEL / F, v * PIXEL / F
    return np.exp(2j * np.pi / GREEN * (x * across + y * up) / np.sqrt(1 + across**2 + up**2))


def test_a_scene_through_a_round_lens():
    system = camera(single_pixels())
    assert_crops(system().metrics["end"]["image"], plane_waves, lens_phase, 0.99 * F)
    assert "convolutions" in system.plan().steps[0].operator


def test_a_scene_through_a_relief_that_is_not_round():
    heights = 1e-7 * np.array([[0.0, 1], [2, 0.5]])

    def phase(x, y):
        return lens_phase(x, y) + 2 * np.pi / GREEN * 0.5 * heights[(y > 0) * 1, (x > 0) * 1]

    optics = el.HeightMap(heights, D / 2, 1.5), el.ThinLens(F, diameter=D)
    assert_crops(camera(single_pixels(), *optics)().metrics["end"]["image"], plane_waves, phase, 0.99 * F)


def test_a_near_picture_is_inverted_and_has_its_power():
    def waves(x, y, u, v):  # a Lambertian point of 1 W has the flat spectrum λ/√π
        return kernel(x - u * PIXEL, y - v * PIXEL, F, GREEN) * GREEN / np.sqrt(np.pi)

    picture = el.ExtendedSource(values=single_pixels(), pitch=PIXEL)
    system = bench(GREEN, picture, F, el.ThinLens(F / 2, diameter=D), F, el.Camera(PIXEL, COUNT + 16))
    assert_crops(system().metrics["end"]["image"], waves, lambda x, y: lens_phase(x, y, F / 2), F, sign=-1)


def four_f(source, sensor, **settings):
    """An ideal relay with a cut-off period of 25 µm."""
    system = osy.System(5e-7, **settings).add("picture", source).add("stop", el.Aperture("circle", 2e-3))
    system.add("end", sensor).connect("picture", "stop", 0.1, "fraunhofer", focal_length=0.1)
    return system.connect("stop", "end", 0.1, "fraunhofer", focal_length=0.1)


@pytest.mark.parametrize("pitch", [10e-6, 150e-6])
@pytest.mark.parametrize("kind", ["even", "bars", "noise"])
def test_whole_pictures_have_the_far_tails_of_the_airy_pattern(kind, pitch):
    values = {"even": np.ones((128, 128)), "bars": np.tile(np.arange(128) // 16 % 2, (128, 1))}
    values = values.get(kind, RANDOM.random((128, 128)) ** 8)
    image = four_f(el.ExtendedSource(values=values, pitch=pitch, power=1e4), el.Camera(pitch, 128))()
    assert error(image.metrics["end"]["image"].flip(0, 1), airy_image(values / values.sum(), pitch, 4e4)) < 1e-3


def both_routes(make, monkeypatch):
    monkeypatch.setattr(routes, "_FEW_POINTS", 0)
    first = make()()
    monkeypatch.setattr(routes, "_FEW_POINTS", np.inf)
    return first, make()()


def test_a_plain_detector_gets_what_the_sum_over_points_gives(monkeypatch):
    source = el.ExtendedSource(values=RANDOM.random((3, 4)), pitch=2e-5, center=(1e-5, 0))
    found, summed = both_routes(lambda: four_f(source, el.Detector(2e-4)), monkeypatch)
    for key, values in summed.metrics["end"].items():
        assert found.metrics["end"][key] == approx(values, rel=1e-3, abs=5e-8 * (key == "centroid")), key


@pytest.mark.parametrize("scale", [1, 10], ids=["by waves", "by rays"])
def test_a_second_rim_vignettes(scale):
    """Against the package's waves, for the points of one pixel at the side of the field."""
    f, values, step = scale * F, np.zeros((1, 161 * scale)), 1e-3 / scale
    values[0, -1], last = 1, (values.shape[1] - 1) / 2
    stop, lens = el.Aperture("circle", scale * D), el.ThinLens(f, diameter=1.12 * scale * D)
    distance, sensor = f / 4, el.Camera(4e-6, 5, center=(last * step * f, 0))
    scene = el.ExtendedSource(values=values, angular_pitch=(step, 1e-6))
    system = bench(GREEN, scene, stop, distance, lens, f, sensor, tolerance=5e-3)
    image = system().metrics["end"]["image"]
    assert ("waves" in system.plan().steps[0].operator) == (scale == 1)
    places, weights = np.polynomial.legendre.leggauss(3)
    waves = el.PlaneWave(tilt=(np.arctan(step * (last + places / 2)), 0))
    each = bench(GREEN, waves, stop, distance, lens, f, sensor)().metrics["end"]["image"]
    truth = np.tensordot(weights / 2, each.numpy(), 1)
    assert error(image, truth) < 5e-3


def test_colours_batches_and_files(tmp_path):
    colours, lines = RANDOM.integers(1, 256, (2, 8, 8, 3)), [450e-9, 650e-9, GREEN]
    images = camera(colours, wavelength=lines, pixels=12)().metrics["end"]["image"]
    for number, channel in enumerate((2, 0, 1)):
        alone = camera(colours[1, ..., channel], wavelength=lines[number], pixels=12)().metrics["end"]["image"]
        assert error(images[1, number], alone * (3 * colours[1, ..., channel].sum() / colours[1].sum())) < 1e-4
    Image.fromarray(colours[1, ::-1].astype(np.uint8)).save(tmp_path / "picture.png")
    camera({"file": tmp_path / "picture.png"}, wavelength=lines, weights=[1, 1, 2], pixels=12).save(tmp_path / "a.yaml")
    whole = osy.load(tmp_path / "a.yaml")().metrics["end"]["image"]
    assert error(whole, (images[1, 0] + images[1, 1] + 2 * images[1, 2]) / 4) < 1e-9


def test_a_small_colour_picture_is_summed_by_points(monkeypatch):
    def make():
        source = el.ExtendedSource(values=np.arange(1.0, 9).reshape(2, 2, 2), pitch=2e-5)
        system = four_f(source, el.Camera(2e-5, 4))
        system.wavelength = [5e-7, 6e-7]
        return system

    found, summed = (item.metrics["end"]["image"] for item in both_routes(make, monkeypatch))
    assert found.shape == summed.shape == (2, 4, 4) and error(found, summed) < 1e-3


def test_the_tables_serve_new_pictures_and_follow_the_optics():
    relief = el.HeightMap(np.zeros((70, 70)), D / 70, 1.5)
    system = camera(RANDOM.random((8, 8)), relief, el.ThinLens(F, diameter=D), pixels=8, tolerance=0.01)
    system()
    tables = system._imaging._pictures["end"]._tables
    system["0"].values = values = torch.rand(8, 8, dtype=torch.float64)
    first = system().metrics["end"]["image"]
    assert system._imaging._pictures["end"]._tables is tables
    relief.heights.data[:35] += 3e-7
    fresh = camera(values, relief, el.ThinLens(F, diameter=D), pixels=8, tolerance=0.01)().metrics["end"]["image"]
    assert error(system().metrics["end"]["image"], fresh) < 1e-12 and error(first, fresh) > 0.03


PICTURE, WEIGHTS = RANDOM.random((12, 12)), torch.tensor(RANDOM.normal(size=(12, 12)))
CHANGES = {
    "distance": (lambda value: camera(PICTURE, pixels=12, distance=value), 0.97 * F, 2e-6),
    "coma": (
        lambda value: camera(PICTURE, el.Zernike({8: value}, D / 2), el.ThinLens(F, diameter=D), pixels=12),
        0.0,
        0.02,
    ),
    "stop": (lambda value: camera(PICTURE, el.ThinLens(F, diameter=value), pixels=12), D, 4e-6),
    "registration": (lambda value: camera(PICTURE, sensor=el.Camera(PIXEL, 12, center=(value, 0))), 1e-6, 5e-7),
    "picture": (lambda value: camera(torch.tensor(PICTURE) + value * torch.eye(12), pixels=12), 0.5, 0.01),
}


@pytest.mark.parametrize("name", CHANGES)
def test_gradients(name):
    make, value, step = CHANGES[name]

    def measured(value):
        (system := make(value)).tolerance = 3e-4
        return (system().metrics["end"]["image"] * WEIGHTS).sum()

    assert slope_by_autograd(measured, value) == approx(slope_by_differences(measured, value, step), rel=0.02)


def test_on_another_device(device):
    if device.type == "meta":
        pytest.skip("an image's tables depend on values")
    system = camera(PICTURE, pixels=12, sensor=el.Camera(PIXEL, 12, exposure=1.0, mosaic="RGGB"))
    expected, found = (item().metrics["end"]["electrons"] for item in (system, system.to(device)))
    assert found.device.type == device.type and error(found.cpu(), expected.cpu()) < 1e-6


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: el.ExtendedSource(values=PICTURE, pitch=1e-5, irradiance=1.0), "irradiance is for a scene"),
        (lambda: el.ExtendedSource(values=PICTURE, angular_pitch=1e-3, power=2.0), "no power and no center"),
        (lambda: camera(np.ones((2, 4, 4)), wavelength=[4e-7, 5e-7, 6e-7]), "2 pictures for 3 wavelengths"),
        (lambda: camera(PICTURE, el.ThinLens(F))(), "no stop limits the light"),
        (lambda: camera(PICTURE, sensor=el.Fiber(5e-6))(), "only a camera or a plain detector"),
        (lambda: camera(PICTURE, distance=torch.tensor([F, 2 * F]))(), "holds a batch"),
        (lambda: camera(PICTURE, pixels=12)()["1"], "only the light on the detectors"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()


@pytest.mark.parametrize("is_scene", [False, True])
def test_a_uniform_source_has_one_image_however_it_is_cut_into_pixels(is_scene):
    """The lens has coma and distortion, so that a wide pixel's image is not its chief rays' box."""

    def image(count):
        sides = {"angular_pitch": 0.6 / count} if is_scene else {"pitch": 16e-3 / count}
        source = el.ExtendedSource(values=torch.ones(count // 4, count), **sides)
        lens = el.Lens([{"thickness": 1e-3, "material": 1.5, "diameter": 2e-4}, {"radius": -1e-3}])
        parts = (0.0, lens, 1.85e-3) if is_scene else (0.03, lens, 2e-3)
        return bench(GREEN, source, *parts, el.Camera(5e-6, (180, 8)))().metrics["end"]["image"]

    assert error(image(16 if is_scene else 4), image(256)) < 1e-3


def test_a_concave_mirror_images_as_a_lens_does_and_a_stop_on_the_sensor_is_refused():
    scene, camera = el.ExtendedSource(values=torch.rand(30, 40), angular_pitch=1e-4), el.Camera(5e-6, 16)
    mirror, lens = el.Mirror(radius=32e-3, diameter=1e-3), el.ThinLens(16e-3, diameter=1e-3)
    found, truth = (bench(GREEN, scene, part, 16e-3, camera)().metrics["end"]["image"] for part in (mirror, lens))
    assert error(found, truth) < 2e-3
    with pytest.raises(osy.OptisysError, match="'2' lies on the detector"):
        bench(GREEN, scene, lens, 16e-3, el.Aperture("square", 1e-3), camera)()
