"""Pupils and segmented mirrors, against the closed-form Fourier transforms of polygons and discs."""

import numpy as np
import pytest
import torch
from benches import bench
from shape_truth import disc_spectrum, hexagon_centers, polygon_spectrum, regular, strip
from truth import approx, array, error, mesh, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

WAVELENGTH, F = 1e-6, 10.0
VIEW = osy.Grid(41, 1.3e-6, (2e-6, -1e-6))
HEXAGONS = {"rings": 2, "size": 1.32, "gap": 0.03}


def focus(*parts, view=VIEW, **settings):
    system = bench(WAVELENGTH, el.PlaneWave(irradiance=1.0), *parts, **settings).add("focus", el.Detector(), view)
    return system.connect("end", "focus", 2 * F, "fraunhofer", focal_length=F)


def spectrum(system):
    field = system()["focus"]
    return array(field) * 1j * WAVELENGTH * F / np.exp(2j * np.pi * np.fmod(2 * F, WAVELENGTH) / WAVELENGTH)


def frequencies(view=VIEW):
    return [part / (WAVELENGTH * F) for part in np.broadcast_arrays(*mesh(view))]


def segments(pistons, tilts, centers, rotation=0.0):
    (u, v), corners = frequencies(), regular(6, 1.32 / 3**0.5, rotation)
    return sum(
        np.exp(-4j * np.pi * piston / WAVELENGTH - 2j * np.pi * (u * x + v * y))
        * polygon_spectrum(corners, u + 2 * along_x / WAVELENGTH, v + 2 * along_y / WAVELENGTH)
        for piston, (along_x, along_y), (x, y) in zip(pistons, tilts, centers, strict=True)
    )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_hexagons_less_a_disc(tolerance):
    pupil = el.Pupil({"shape": "hexagons", "omit": [1, 9], **HEXAGONS}, {"shape": "circle", "size": 0.74})
    centers = np.delete(hexagon_centers(2, 1.35), [1, 9], 0)
    truth = segments(np.zeros(17), np.zeros((17, 2)), centers) - disc_spectrum(0.37, *frequencies())
    assert error(spectrum(focus(pupil, tolerance=tolerance)), truth) < tolerance


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_shapes_that_overlap_count_once(tolerance):
    """A square and a turned one make a star. Two struts cross it, and a dot shifts its phase."""
    turn, half = 0.3, 2.0
    pupil = el.Pupil(
        [{"shape": "square", "size": 2 * half, "rotation": turn + angle} for angle in (0, np.pi / 4)],
        {"shape": "struts", "count": 2, "width": 0.2, "rotation": turn},
        {"shape": "circle", "size": 0.8, "center": [0, 1.2], "phase": "90 deg"},
    )
    u, v = frequencies()
    squares = (polygon_spectrum(regular(4, half * 2**0.5, turn + angle), u, v) for angle in (0, np.pi / 4))
    truth = sum(squares) - polygon_spectrum(regular(8, half / np.cos(np.pi / 8), turn + np.pi / 8), u, v)
    truth -= polygon_spectrum(strip(half * 2**0.5, 0.1, turn), u, v)
    truth += (1j - 1) * disc_spectrum(0.4, u, v) * np.exp(-2.4j * np.pi * v)
    assert error(spectrum(focus(pupil, tolerance=tolerance)), truth) < tolerance


def test_a_turned_ellipse_and_a_polygon_that_is_not_convex():
    corners = [[0.5, 0], [3, 0], [3, 2], [2, 0.5], [0.5, 2]]
    ellipse = {"shape": "circle", "size": [3, 1], "center": [-2, 0], "rotation": 0.7}
    u, v = frequencies()
    along, across = u * np.cos(0.7) + v * np.sin(0.7), v * np.cos(0.7) - u * np.sin(0.7)
    truth = 0.75 * disc_spectrum(1, 1.5 * along, 0.5 * across) * np.exp(4j * np.pi * u) + polygon_spectrum(
        corners, u, v
    )
    assert error(spectrum(focus(el.Pupil([ellipse, {"shape": "polygon", "corners": corners}]))), truth) < 1e-3


@pytest.mark.parametrize("beside", ["nothing", "its pupil", "a square", "pixels"])
def test_segments_with_pistons_and_tilts(beside):
    random = np.random.default_rng(0)
    pistons, tilts = random.normal(0, 1e-7, 19), random.normal(0, 1e-7, (19, 2))
    mirror = el.SegmentedMirror(**HEXAGONS, pistons=pistons, tilts=tilts)
    others = {
        "nothing": [],
        "its pupil": [el.Pupil({"shape": "hexagons", **HEXAGONS})],
        "a square": [el.Aperture("square", 6.9)],
        "pixels": [el.Mask(np.ones((2, 3)), 4.0)],
    }[beside]
    assert error(spectrum(focus(*others, mirror)), segments(pistons, tilts, hexagon_centers(2, 1.35))) < 1e-3


def test_a_turned_mirror_with_some_segments_named_and_a_hole():
    mirror = el.SegmentedMirror(1, 1.32, omit=[2], pistons={0: "0.2 um"}, tilts={3: [2e-7, 0]}, rotation=0.4)
    centers = np.delete(hexagon_centers(1, 1.32), 2, 0) @ [[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]]
    tilts = np.outer([0, 0, 2e-7, 0, 0, 0], [np.cos(0.4), np.sin(0.4)])
    truth = segments([2e-7, 0, 0, 0, 0, 0], tilts, centers, 0.4) - np.exp(-0.8j * np.pi) * disc_spectrum(
        0.3, *frequencies()
    )
    assert error(spectrum(focus(mirror, el.Pupil(blocked={"shape": "circle", "size": 0.6}))), truth) < 1e-3


def test_a_batch_of_pistons_and_a_changed_one():
    system = focus(el.SegmentedMirror(**HEXAGONS, pistons=np.zeros(19)))
    system()
    pistons = np.random.default_rng(1).normal(0, 2e-7, (2, 19))
    for values in (pistons[1], pistons):
        system["end"].pistons = values
        found = spectrum(system).reshape(-1, *VIEW.shape)[-1]
        assert error(found, segments(pistons[1], np.zeros((19, 2)), hexagon_centers(2, 1.35))) < 1e-3


def test_each_cell_of_a_given_grid_gets_its_open_part():
    wave = osy.Field(np.ones((40, 50)), osy.Grid((50, 40), 0.11, (0.03, 0)), WAVELENGTH)
    pupil = el.Pupil({"shape": "polygon", "sides": 5, "size": 4, "rotation": 0.1}, {"shape": "circle", "size": [1, 2]})
    assert (
        error(pupil(wave), el.Polygon(5, 4, rotation=0.1)(wave).data - el.Aperture("circle", (1, 2))(wave).data) < 1e-4
    )


@pytest.mark.parametrize("key", ["size", "gap", "width", "rotation", "phase"])
def test_sizes_train(key):
    start = {"size": 1.32, "gap": 0.03, "width": 0.2, "rotation": 0.0, "phase": 1.0}

    def measured(value):
        keys = start | {key: value}
        pupil = el.Pupil(
            {"shape": "hexagons", "rings": 1, "size": keys["size"], "gap": keys["gap"]},
            {"shape": "struts", "count": 3, "width": keys["width"], "rotation": keys["rotation"]},
            {"shape": "circle", "size": 1, "center": [0.3, 1], "phase": keys["phase"]},
        )
        return focus(pupil, view=osy.Grid(3, 1e-6, (2e-6, 1.5e-6)), tolerance=1e-5)()["focus"].data.real.sum()

    assert slope_by_autograd(measured, start[key]) == approx(slope_by_differences(measured, start[key], 2e-3), rel=3e-3)


def test_the_optimiser_moves_a_size_by_its_address():
    system = bench(
        WAVELENGTH,
        el.PlaneWave(irradiance=1.0),
        el.Pupil({"shape": "square", "size": 2}, {"shape": "circle", "size": 1}),
        el.Detector(),
    )
    osy.optimize(
        system, lambda result: (result.metrics["end"]["power"] - 3) ** 2, variables=["1.blocked.0.size"], steps=8
    )
    assert float(system["1"].blocked[0]["size"]) == approx(2 / np.pi**0.5, rel=2e-3)


def test_zernike_terms_are_orthonormal_on_a_pupil():
    region = {
        "open": {"shape": "polygon", "sides": 6, "size": 2},
        "blocked": {"shape": "struts", "count": 3, "width": 0.1},
    }
    wave = osy.Field(np.ones((400, 400)), osy.Grid(400, 0.005), WAVELENGTH)
    cover = array(el.Pupil(**region)(wave)).real.ravel()
    terms = (
        array(el.Zernike(0.01 * torch.eye(11).double(), 1.0, pupil=region)(wave).data.angle()).reshape(11, -1) / 0.01
    )
    assert (terms * cover) @ terms.T / cover.sum() == approx(np.eye(11), abs=1e-3)
    # On a whole hexagon, defocus is Mahajan and Dai's √(5/43)·(12ρ² − 5).
    x, y = (part.ravel() for part in np.broadcast_arrays(*mesh(wave.grid)))
    phase = array(el.Zernike({4: 0.01}, 1.0, pupil={"open": region["open"]})(wave).data.angle()).ravel()
    assert phase[cover > 0.5] == approx(0.01 * (5 / 43) ** 0.5 * (12 * (x**2 + y**2) - 5)[cover > 0.5], abs=1e-8)


def test_the_bundled_telescope_is_phased():
    osy.optimize(system := osy.load("segmented_telescope"))
    assert np.ptp(array(system["primary"].pistons)) < 5e-9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: el.Pupil(), "needs a shape"),
        (lambda: el.Pupil({"shape": "hexagon"}), "Did you mean 'hexagons'"),
        (lambda: el.Pupil([{"shape": "circle", "size": 1}, {"shape": "struts", "count": 3}]), "shape 1: .* 'width'"),
        (lambda: el.Pupil({"shape": "circle", "size": 1, "phase": 1}), "under 'shifted'"),
        (lambda: el.Pupil({"shape": "circle", "size": torch.ones(3, 1)}), "cannot be batched"),
        (lambda: el.Pupil({"shape": "hexagons", "rings": 1, "size": 1, "omit": [7]}), "segments 0 to 6"),
        (lambda: el.SegmentedMirror(1, 1.0, gap=-0.1), "cannot overlap"),
        (lambda: el.SegmentedMirror(1, 1.0, pistons=[0, 0]), r"expected the shape \(7,\)"),
        (lambda: el.SegmentedMirror(1, 1.0, omit=[0], pistons={0: 1e-9}), "there is no segment 0"),
    ],
)
def test_bad_input_names_its_fix(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()


def test_a_mapping_is_no_variable_but_its_keys_are():
    system = osy.System(5e-7).add("mirror", el.SegmentedMirror(1, 1e-3, pistons={2: 1e-7}))
    with pytest.raises(osy.OptisysError, match="Name each one that you mean, as 'mirror.pistons.2'"):
        osy.optimize(system, variables=["mirror.pistons"], objectives=[{"maximize": "end.peak"}])
