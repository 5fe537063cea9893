"""What a `.zmx` file can say beyond a plain row of spheres, and the same features in a list of surfaces."""

import numpy as np
import pytest
import torch
import zemax_truth
from benches import bench, gauss, round_error, round_step
from truth import approx, array, error, kernel, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el
from optisys.elements.lenses.rays import trace
from optisys.elements.lenses.surface_sequence import sequence_of

RED = 633e-9
SINGLET = "CURV 0.02; DISZ 4; GLAS ___BLANK 1 0 1.5", "CURV 0; DISZ 10"
PARABOLOID = "CURV -0.01968503937007874; CONI -1; GLAS MIRROR; CLAP 0 12.7; OBDC 0 50.8"


@pytest.fixture
def zmx(tmp_path):
    """Write a file from its surfaces, each with `;` between its lines."""

    def write(*surfaces, head="", source=""):
        blocks = (f"{source}; DISZ INFINITY", *surfaces, "")
        lines = [f"SURF {number}; {text}; CURV 0; DISZ 0" for number, text in enumerate(blocks)]
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.zmx"
        path.write_text("\n".join(["MODE SEQ; UNIT MM", head, *lines]).replace("; ", "\n"))
        return path

    return write


def ray_figures(path, radius, start=(0, 0)):
    """Those of a collimated beam by the package, and by the tests' own tracer."""
    lens, places = el.Lens(file=path).prescription(), np.random.default_rng(0).uniform(-0.7, 0.7, (30, 2)) * radius
    places[0] = 0
    ends = {"start": (0, None, None), "stop": (len(lens["surfaces"]), None, None)}
    sequence = sequence_of(lens | ends, torch.tensor(RED, dtype=torch.float64), torch.tensor(1.0, dtype=torch.float64))
    rays, index = trace(sequence, torch.from_numpy(places), torch.zeros(2).double()), float(sequence.stop.index)
    found = array(rays.points[-1]).T, array(rays.directions[-1]).T / index, array(rays.path), index
    points = np.stack([*(places + start).T, 0 * places[:, 0]])
    truth = zemax_truth.traced(path, lambda words: float(words[3]), points, 0 * points + [[0], [0], [1]])
    return zemax_truth.figures(*found, 0.02), zemax_truth.figures(*truth, 0.02)


def turn(text):
    return f"TYPE COORDBRK; {text}"


LAYOUTS = {
    "a decentred and tilted element": (
        turn("PARM 1 0.3; PARM 3 4; PARM 4 -7; PARM 5 30"),
        *SINGLET,
        turn("PARM 1 -0.3; PARM 3 -4; PARM 4 7; PARM 5 -30; PARM 6 1; DISZ 3"),
        *SINGLET,
    ),
    "tilts among the properties": (SINGLET[0] + "; SCBD 1 0 0 0.2 0.1 3 2 0; SCBD 2 1 0 -0.2 -0.1 -3 -2 0", SINGLET[1]),
    "a wedge": (SINGLET[0], "TYPE TILTSURF; PARM 1 0.05; PARM 2 -0.02; DISZ 5", *SINGLET),
    "a cylinder turned by 90°": (turn("PARM 5 90"), SINGLET[0] + "; TYPE TOROIDAL", SINGLET[1]),
    "a paraboloid that focuses": (turn("PARM 2 -50.8; DISZ 30"), PARABOLOID),
    "a paraboloid that collimates": (
        "TYPE PARAXIAL; PARM 1 20; DISZ 70.8",
        turn("PARM 3 90; PARM 6 0"),
        turn("PARM 2 -50.8; DISZ 25.4"),
        PARABOLOID,
    ),
    "a Z of tilted spheres, and a lens": (
        turn("PARM 4 10"),
        "CURV -0.005; GLAS MIRROR",
        turn("PARM 4 10; DISZ -50"),
        turn("PARM 3 -15"),
        "CURV -0.004; GLAS MIRROR",
        turn("PARM 3 -15; DISZ 20"),
        *SINGLET,
    ),
    "a fold, then a tilted lens": (
        *SINGLET,
        turn("PARM 3 45"),
        "GLAS MIRROR",
        turn("PARM 3 45; DISZ -9"),
        turn("PARM 4 5"),
        "CURV -0.02; DISZ -4; GLAS ___BLANK 1 0 1.5",
        "CURV 0",
        turn("PARM 4 -5"),
    ),
    "Qbfs": (
        SINGLET[0] + "; TYPE QED_TYPE; CONI -0.7; XDAT 2 7; XDAT 3 6; XDAT 4 -0.1; XDAT 6 0.02; XDAT 10 0.003",
        "",
    ),
    "Qcon": (SINGLET[0] + "; TYPE QED_TYPE; XDAT 1 1; XDAT 2 7; XDAT 3 6; XDAT 4 -0.1; XDAT 5 0.02; XDAT 10 0.003", ""),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_rays_take_the_files_way(zmx, name):
    found, truth = ray_figures(zmx(*LAYOUTS[name]), 3e-3)
    assert np.ptp(truth[1]) > 1e-4 and np.abs(found - truth).max() < 1e-11


def test_a_beam_enters_through_the_aperture_of_a_paraboloid_on_its_parents_axis(zmx):
    found, truth = ray_figures(zmx(PARABOLOID), 0.01, (0, 0.0508))
    assert np.abs(found - truth).max() < 1e-11


def paraboloid(**keys):
    return el.Lens([{"radius": -0.0508, "conic": -1, "material": "mirror", "off_axis": (0, 0.0508)}], **keys)


def focus_of_paraboloid(view, waist, radius):
    """The Rayleigh-Sommerfeld sum over the plane on which the light leaves, where each ray runs to the focus."""
    (r, weights), angles = gauss(0, radius, 10), np.arange(64) * np.pi / 32
    x, y = r[:, None] * np.cos(angles), 0.0508 + r[:, None] * np.sin(angles)
    height = 0.0254 - (x**2 + y**2) / 0.1016  # over the focus, along the incoming light
    way = np.sqrt(x**2 + y**2 + height**2)
    cosine, areas = y / way, r[:, None] * weights[:, None] * np.pi / 32
    light = (2 / np.pi) ** 0.5 / waist * np.exp(-((r[:, None] / waist) ** 2))
    # The plane keeps Σ|u|², and a patch of it at the angle θ is (R / way)² / cos³θ times the beam's own.
    sources = (
        light * 0.0508 / (way * cosine**1.5) * areas * np.exp(2j * np.pi * np.fmod(0.0508 - 0.0508 / cosine, RED) / RED)
    )
    across, up = (x * 0.0508 / y).ravel(), (-height * 0.0508 / y).ravel()
    rows = (kernel(array(view.x)[:, None] - across, at - up, 0.0508, RED) @ sources.ravel() for at in array(view.y))
    return np.array(list(rows))


@pytest.mark.parametrize("is_file", [False, True])
def test_a_paraboloid_of_ninety_degrees_focuses(zmx, is_file):
    mirror = el.Lens(file=zmx(*LAYOUTS["a paraboloid that focuses"])) if is_file else paraboloid()
    assert float(mirror.effective_focal_length(RED)) == approx(0.0508) == float(mirror.back_focal_length(RED))
    view = osy.Grid(9, 2e-6)
    found = bench(RED, el.Gaussian(2e-3), mirror, 0.0508, (el.Detector(), view))()["end"]
    assert error(found.data, focus_of_paraboloid(view, 2e-3, 8e-3)) < 1e-3


def test_two_paraboloids_undo_each_other():
    parts = el.Gaussian(2e-3), paraboloid(), 0.0508, el.Detector(1e-4)
    focus = bench(RED, *parts)()["end"]
    system = bench(RED, el.Plane(), 0.0508, paraboloid(reverse=True), (el.Detector(), view := osy.Grid(9, 6e-4)))
    found = system({"0": osy.Field(focus.data.conj(), osy.Grid(focus.grid.samples, focus.grid.pitch), RED)})["end"]
    x, y = map(array, view.coordinates())
    assert error(found.data, (2 / np.pi) ** 0.5 / 2e-3 * np.exp(-(x**2 + y**2) / 2e-3**2)) < 2e-3


def test_the_round_rim_of_a_slanted_off_axis_mirror_is_seen_as_an_ellipse():
    slant = 0.5
    flat = {"material": "mirror", "off_axis": (1e-3, 0), "tilt": (slant, 0), "diameter": 6e-4}
    found = bench(RED, el.Gaussian(2e-3), el.Lens([flat]), el.Detector(), tolerance=1e-2)().metrics["end"]["power"]
    x, y = (3e-4 * np.cos(slant) / 2e-3) ** 2, (3e-4 / 2e-3) ** 2
    assert float(found) == approx(2 * (x * y) ** 0.5 * (1 - (x + y) / 2), 1e-2)


def test_a_paraboloids_misalignment_has_its_derivative():
    def height(tilt):
        system = bench(RED, el.Gaussian(1e-3), paraboloid(tilt=(0, tilt)), 0.0508, el.Detector(2e-4))
        return system().metrics["end"]["centroid"][1]

    assert abs(slope := slope_by_autograd(height, 1e-4)) == approx(2 * 0.0508, 1e-2)
    assert slope == approx(slope_by_differences(height, 1e-4, 1e-4), 3e-3)


def test_an_ignored_surface_is_left_out(zmx):
    hidden = (f"{text}; HIDE 0 0 0 0 0 1 0 0 0 0" for text in SINGLET)
    assert float(el.Lens(file=zmx(*SINGLET, *hidden)).effective_focal_length(RED)) == approx(0.1)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("aperture", ["OBSC 0 0.3; DIAM 0.3 1", "CLAP 0 0.4", "FLAP 0 0.4; DIAM 0.4 1"])
def test_an_aperture_outside_the_lens_clips_at_its_own_distance(zmx, tmp_path, aperture, reverse):
    """The plate is 3 mm of glass, which acts as 2 mm of air."""
    path = zmx(f"DISZ 20; {aperture}", "DISZ 3; GLAS ___BLANK 1 0 1.5", "DISZ 7", "DIAM 0.1 1")
    system = bench(RED, el.Gaussian(4e-4), 0.03, el.Lens(file=path, reverse=reverse), 0.2, el.Detector(1e-3))
    before = 0.052 if reverse else 0.01
    (r, weights), q = (
        gauss(*((3e-4, 2e-3) if "OBSC" in aperture else (0, 4e-4)), 40),
        1 + 1j * before * RED / (np.pi * 16e-8),
    )
    light = (
        (2 / np.pi) ** 0.5
        / (4e-4 * q)
        * np.exp(-(r**2) / (16e-8 * q) + 2j * np.pi * np.fmod(before + 2.5e-3, RED) / RED)
    )
    assert round_error(system()["end"], lambda radii: round_step(light, r, weights, 0.232 - before, radii, RED)) < 1e-3
    system.save(tmp_path / "same.yaml")
    osy.load(tmp_path / "same.yaml", {"1.surfaces.0.thickness": 4e-3}).save(tmp_path / "changed.yaml")
    assert osy.load(tmp_path / "changed.yaml")["1"].stops == system["1"].stops and len(system["1"].stops) == 1


def test_a_decentred_aperture(zmx):
    path = zmx("DISZ 1; GLAS ___BLANK 1 0 1.5; SQAP 0.5 0.5; OBDC 0.5 0", "")
    power = bench(RED, el.Gaussian(1e-4), el.Lens(file=path), 0.01, el.Detector())().metrics["end"]["power"]
    assert float(power) == approx(0.5, 1e-3)


@pytest.mark.parametrize("index", [1.0, 1.5])
def test_an_object_in_glass(zmx, index):
    """A ball of glass ends in air, whatever the system's medium is."""
    lens = el.Lens(file=zmx("CURV -0.2; DISZ 10", source="GLAS ___BLANK 1 0 1.5"))
    lengths = lens.effective_focal_length(RED, index), lens.front_focal_length(RED, index)
    assert tuple(map(float, lengths)) == approx((0.01, 0.015))
    system = osy.System(RED, index=index).add("fibre", el.Gaussian(1e-5)).add("lens", lens).add("end", el.Detector())
    system.connect("fibre", "lens", 0.015, index=1.5).connect("lens", "end", 0.01, index="air")
    assert float(system().metrics["end"]["width"][0]) == approx(0.01 * RED / (np.pi * 1e-5), 2e-3)


def test_light_that_arrives_in_another_medium_warns():
    lens = el.Lens([{"radius": -5e-3}], material_before=1.5)
    with pytest.warns(osy.SamplingWarning, match="material before this lens has 1.5"):
        bench(RED, el.Gaussian(1e-4), 1e-3, lens, 1e-3, el.Detector())()


def test_a_glass_that_is_named_by_digits(zmx, tmp_path):
    (catalog := tmp_path / "a.agf").write_text("NM 7054 1 0 1.706 30\nCD 2.910436 0 0 0 0 0\nLD 0.4 1\n")
    lens = el.Lens(file=zmx("CURV 0.02; DISZ 4; GLAS 7054", ""), catalogs=[catalog])
    assert float(lens.effective_focal_length(RED)) == approx(0.05 / 0.706)
    with pytest.raises(osy.OptisysError, match="unknown material '7054'"):
        el.Lens(file=lens.file.path)
    with pytest.raises(osy.OptisysError, match="glass/7054"):
        el.Lens([{"material": 7054}])


def test_a_model_glass_has_its_partial_dispersion(zmx):
    lens = el.Lens(file=zmx("CURV 1; GLAS ___BLANK 1 0 1.5 80 0.03"))
    violet, blue, red = 1 / lens.effective_focal_length([435.8343e-9, 486.1327e-9, 656.2725e-9])
    assert float((violet - blue) / (blue - red)) == approx(0.6438 - 0.001682 * 80 + 0.03)


@pytest.mark.parametrize(
    ("head", "line", "message"),
    [
        ("ENVD 20 0 1", "", "0 atm"),
        ("ENVD -40 1 1", "", "-40 °C"),
        ("", "SCAT 1 0.5", r"not read: SCAT \(line \d+\)"),
        ("", "COAT I.50", "coating I.50"),
    ],
)
def test_what_is_not_applied_is_named(zmx, head, line, message):
    lens = el.Lens(file=zmx(f"{SINGLET[0]}; {line}", SINGLET[1], head=head))
    with pytest.warns(osy.SamplingWarning, match=message):
        bench(RED, el.Gaussian(1e-4), lens, 1e-3, el.Detector())()
