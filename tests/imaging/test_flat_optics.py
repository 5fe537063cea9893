"""Diffractive surfaces, height maps and pillars, against closed forms."""

from pathlib import Path

import gdstk
import numpy as np
import pytest
import torch
from benches import bench
from examples_of_elements import TITANIA
from truth import approx, error, slope_by_autograd, slope_by_differences

import optisys as osy
from optisys import elements as el

GREEN, F_LINE, D_LINE, C_LINE = 550e-9, 486.1327e-9, 587.5618e-9, 656.2725e-9
OFFNER = Path(__file__).parents[3] / "shared/data/lenses/grating_offner.zmx"


def hybrid(share, focal_length=0.1):
    """A thin lens of N-BK7, with this share of its power in a diffractive surface."""
    phase = {"coefficients": {2: -np.pi * share / (D_LINE * focal_length)}}
    return el.Lens(
        [
            {"radius": 0.5168 * focal_length / (1 - share), "material": "N-BK7", "thickness": 1e-6},
            {"diffractive": phase},
        ]
    )


def test_a_hybrids_colour_focus_follows_its_two_abbe_numbers():
    glass, grating = 64.17, D_LINE / (F_LINE - C_LINE)
    for share in (0.0, 0.2, grating / (grating - glass)):
        blue, red = 1 / hybrid(share).effective_focal_length([F_LINE, C_LINE])
        assert float(blue - red) == approx(10 * ((1 - share) / glass + share / grating), abs=2e-5)
    for line in (F_LINE, C_LINE):  # the waves meet there too: a Gaussian beam's waist lies at f / (1 + (f / z₀)²)
        f = float(hybrid(0.2).back_focal_length(line))
        waist = f / (1 + (f * line / (np.pi * 1e-6)) ** 2)
        peaks = bench(line, el.Gaussian(1e-3), hybrid(0.2), waist + torch.tensor([-1e-3, 1e-3]), el.Detector(1e-4))()
        assert float(peaks.metrics["end"]["peak"].diff() / peaks.metrics["end"]["peak"][0]) == approx(0, abs=0.02)


@pytest.mark.usefixtures("each_basis")
@pytest.mark.parametrize("order", [1, -2])
def test_a_flat_diffractive_surface_is_a_thin_phase(order):
    keys = {"coefficients": {2: -6e7, 4: 2e12}, "order": order}
    plate = el.Formula(phase="m * (a * r^2 + b * r^4)", constants={"a": -6e7, "b": 2e12, "m": order})
    view = el.Detector(), osy.Grid(15, 2e-5)
    fields = [
        bench(GREEN, el.Gaussian(5e-4), part, 0.05, view)()["end"] for part in (el.Lens([{"diffractive": keys}]), plate)
    ]
    assert error(*fields) < 1e-3


def test_a_grating_on_a_tilted_mirror_follows_the_grating_equation():
    mirror = el.Lens([{"material": "mirror", "tilt": (0.1, 0), "diffractive": {"period": 4e-6, "order": -1}}])
    centroid = bench(GREEN, el.Gaussian(5e-4), mirror, 0.02, el.Detector())().metrics["end"]["centroid"]
    angle = np.arcsin(np.sin(0.1) - GREEN / 4e-6) + 0.1
    assert float(centroid[0]) == approx(0.02 * np.tan(angle), rel=1e-3)


ZMX = """MODE SEQ
UNIT MM
SURF 0
  CURV 0
  DISZ INFINITY
SURF 1
  TYPE BINARY_2
  CURV 0.01
  DISZ 2
  PARM 0 2
  PARM 2 1E-5
  XDAT 1 2 0 0 1 0 0 ""
  XDAT 2 5 0 0 1 0 0 ""
  XDAT 3 -100 0 0 1 0 0 ""
  XDAT 4 3 0 0 1 0 0 ""
  GLAS N-BK7
SURF 2
  TYPE DGRATING
  CURV 0
  PARM 1 0.05
  PARM 2 -1
  DISZ 10
SURF 3
"""


def test_zemax_binary_2_and_gratings(tmp_path):
    (tmp_path / "lens.zmx").write_text(ZMX)
    first, second = el.Lens(file=tmp_path / "lens.zmx").surfaces
    assert first["diffractive"]["order"] == 2 and first["aspheric"] == approx({4: 1e4})
    assert first["diffractive"]["coefficients"] == approx({2: -100 / 5e-3**2, 4: 3 / 5e-3**4})
    assert second["diffractive"] == approx({"order": -1, "period": 20e-6, "rotation": np.pi / 2})
    changes = {0: {"diffractive": {"coefficients": {4: 0.0}}}}
    changed = el.Lens(changes, file=tmp_path / "lens.zmx").surfaces[0]["diffractive"]
    assert changed == first["diffractive"] | {"coefficients": first["diffractive"]["coefficients"] | {4: 0.0}}
    (tmp_path / "bare.zmx").write_text(ZMX.replace("  PARM 0 2\n", ""))
    with pytest.raises(osy.SystemFileError, match="line 7: surface 1: it lacks its diffraction order"):
        el.Lens(file=tmp_path / "bare.zmx")


@pytest.mark.skipif(not OFFNER.exists(), reason="the public files are not here")
def test_the_offner_spectrometer_disperses_toward_the_side_that_zemax_found():
    """Its image's semi-diameter, 12.99 mm, holds the fields from 0 to −8 mm only if the spectrum runs toward +y."""
    lens = el.Lens(file=OFFNER)
    system = bench(1e-6, el.Gaussian(5e-4), lens, el.Detector(), index="air")
    with pytest.warns(osy.SamplingWarning, match="material before this lens"):
        height = float(system().metrics["end"]["centroid"][1])
    assert height == approx(118.7e-3 * 1e-6 * 63.29e3, rel=0.02)


def test_a_stepped_relief_has_its_efficiency_in_three_orders_at_three_wavelengths():
    lines, levels, period, orders = np.array([450e-9, GREEN, 700e-9]), 4, 40e-6, np.array([[0], [1], [2], [-3]])
    index = osy.refractive_index("fused_silica", lines.tolist()).numpy()
    ramp = np.linspace(0, 0.75 * GREEN / (index[1] - 1), 8)
    relief = el.HeightMap(np.tile(ramp, (1, 40)), (period / 8, 1.6e-3), "fused_silica", levels=levels)
    waves = (index - 1) / lines * GREEN / (index[1] - 1)
    truth = (np.sinc(orders / levels) * np.sinc(waves - orders) / np.sinc((waves - orders) / levels)) ** 2
    for number, line in enumerate(lines):
        system = osy.System(line).add("laser", el.Gaussian(2.5e-4)).add("relief", relief).connect("laser", "relief")
        for order in orders[:, 0]:
            system.add(f"order {order}", el.Detector({"size": 8e-4, "center": (0.1 * order * line / period, 0)}))
            system.connect("relief", f"order {order}", 0.1, "fraunhofer", focal_length=0.1)
        assert [float(item["power"]) for item in system().metrics.values()] == approx(truth[:, number], abs=1e-3)


PHASE = {"coefficients": {2: -np.pi / (GREEN * 5e-3)}}


def focus(element, wavelength=GREEN, diameter=4e-4, distance=5e-3):
    system = bench(wavelength, el.FlatTop("circle", diameter), element, distance, el.Detector(2e-5))
    return system().metrics["end"]["peak"]


@pytest.mark.parametrize(("levels", "efficiency"), [(2, 4 / np.pi**2), (8, np.sinc(1 / 8) ** 2), (None, 1)])
def test_a_finished_phase_becomes_a_kinoform(levels, efficiency):
    relief = el.HeightMap({"diffractive": PHASE, "wavelength": GREEN}, 0.2e-6, "PMMA", levels, diameter=4e-4)
    assert float(focus(relief) / focus(el.Lens([{"diffractive": PHASE}]))) == approx(efficiency, abs=0.01)


def test_a_finished_phase_becomes_pillars():
    keys = {"coefficients": {2: -np.pi / (633e-9 * 4e-4)}}
    pillars = el.PillarMetasurface(TITANIA, 4e-7, 6e-5, {"diffractive": keys}, shape="circle")
    found, ideal = (focus(item, 633e-9, 6e-5, 4e-4) for item in (pillars, el.Lens([{"diffractive": keys}])))
    assert 0.9 < found / ideal < 1  # the table's pillars pass 0.91 or more


def test_rings_on_a_given_grid_and_their_gradient():
    def measured(height, **settings):
        relief = el.HeightMap(height * torch.arange(10.0).double().square() / 81, 2e-5, 1.5, center=(1e-5, 0))
        return bench(GREEN, el.Gaussian(1e-4), relief, 0.02, (el.Detector(), osy.Grid(9, 1e-5)), **settings)()["end"]

    assert error(measured(1e-6, grid=osy.Grid(512, 1e-6)), measured(1e-6)) < 2e-3
    slopes = (
        slope_by_autograd(lambda h: measured(h).power(), 1e-6),
        slope_by_differences(lambda h: measured(h).power(), 1e-6, 2e-8),
    )
    assert slopes[0] == approx(slopes[1], rel=2e-3)


def test_a_relief_in_water_and_a_trained_one_with_levels():
    wave = osy.Field(torch.ones(2, 2), osy.Grid(2, 1e-3), GREEN, index=1.33)
    phase = el.HeightMap([["0 um", "1 um"]] * 2, 1e-3, 1.5)(wave).data[0].angle()
    assert phase == approx([0, 2 * np.pi * 0.17e-6 / GREEN], abs=1e-6)
    heights = torch.tensor([[0.1e-6, 0.45e-6], [0.9e-6, 2e-6]], dtype=torch.float64, requires_grad=True)
    phase = el.HeightMap(heights, 1e-3, 1.5, levels=3, depth=1e-6)(wave).data.angle()
    assert (phase.flatten() / phase[1, 1]).detach() == approx([0, 0.5, 1, 1], abs=1e-6)
    assert torch.autograd.grad(phase.sum(), heights)[0].flatten() * GREEN / (2 * np.pi) == approx(
        [0.17] * 3 + [0], abs=1e-6
    )


@pytest.mark.parametrize("heights", ["[[0, 1, 2], [3, 3, 0]]", "[0, 1, 2, 3, 3, 0]"])
def test_masks_etch_the_relief(cli, write, tmp_path, heights):
    steps = np.array(eval(heights))
    text = f"""
    wavelength: 550 nm
    nodes:
      laser: {{type: gaussian, waist: 10 um}}
      relief:
        {{type: height_map, heights: {np.char.add(steps.astype(str), "e-7 m").tolist()}, pitch: 10 um,
        material: 1.5, levels: 4}}
      end: {{type: detector, window: 20 um}}
    edges: [{{from: laser, to: relief}}, {{from: relief, to: end, distance: 1 mm}}]
    """
    assert cli("export", write(text=text), "-o", "out").returncode == 0
    shapes = gdstk.read_gds(tmp_path / "out/relief.gds").top_level()[0].polygons
    places = (
        [(10 * n + 5, 0.1) for n in range(6)] if steps.ndim == 1 else [(x, y) for y in (-5, 5) for x in (-10, 0, 10)]
    )
    etched = [sum(2 ** (item.layer - 1) for item in shapes if item.contain(place)) for place in places]
    assert etched == (3 - steps).ravel().tolist()


@pytest.fixture
def fins(tmp_path):
    """Model rectangles: each side delays its own polarisation by up to a little over one wave."""
    sides = np.linspace(60, 300, 13)
    rows = [f"{w},{h},{(w - 60) / 36 + h / 1e3},{(h - 60) / 36 + w / 1e3}" for w in sides for h in sides]
    (tmp_path / "fins.csv").write_text("\n".join(["w,h,x,y", *rows]))
    sizes = {key: {"column": key[0], "unit": "nm"} for key in ("width", "height")}
    entries = {key: {"phase": {"column": key[0], "unit": "rad"}} for key in ("xx", "yy")}
    return {"file": tmp_path / "fins.csv", "time": "exp(-iwt)", "wavelength": GREEN, **sizes, **entries}


STATES = {"x": (1, 0), "y": (0, 1), "left": (1, 1j), "right": (1, -1j)}


@pytest.mark.parametrize("states", [("x", "y"), ("left", "right"), ("left",), ("right",)])
def test_jones_pillars_give_each_polarisation_its_phase(fins, states):
    phases = {state: np.random.default_rng(len(state)).uniform(-7, 7, (5, 6)) + n for n, state in enumerate(states)}
    plate = el.PillarMetasurface(fins, 4e-7, phases=phases)
    for state, phase in phases.items():
        wave = el.PlaneWave(polarization=state)(osy.Field(torch.zeros(5, 6), osy.Grid((6, 5), 4e-7), GREEN))
        found = np.tensordot(STATES[state], plate(wave).components().numpy(), 1) * np.exp(-1j * phase)
        wanted = wave.components()[0 if state != "y" else 1].abs().mean().item() * (2 if len(state) > 1 else 1)
        assert abs((found if len(states) > 1 else found * abs(found[0, 0]) / found[0, 0]) / wanted - 1).max() < 0.07


@pytest.mark.parametrize("states", [("x", "y"), ("left", "right")])
def test_a_hologram_shows_two_pictures_in_two_polarisations(fins, states):
    ring = np.pad(np.zeros((3, 3)), 1, constant_values=1)
    pictures = dict(zip(states, (ring, np.maximum(np.eye(5), np.eye(5)[::-1])), strict=True))
    recipes = {key: {"wgs": {"picture": item, "pitch": 4e-5, "focal_length": 1e-3}} for key, item in pictures.items()}
    plate = el.PillarMetasurface(fins, 4e-7, 25.6e-6, phases=recipes)
    system = (
        osy.System(GREEN).add("light", el.FlatTop("square", 25.6e-6, polarization=list(states))).add("plate", plate)
    )
    system.add("end", el.Detector(), osy.Grid(5, 4e-5)).connect("light", "plate")
    images = system.connect("plate", "end", 1e-3, "fraunhofer", focal_length=1e-3)()["end"].irradiance()
    for image, picture in zip(images.numpy(), pictures.values(), strict=True):
        assert error(image / image.sum(), picture / picture.sum()) < 0.1


def test_a_table_over_the_angle_of_incidence(tmp_path):
    rows = [f"{d},{a},{1 - a / 100},{d / 100 + a / 20}" for a in (20, 0, 10) for d in (100, 200)]
    (tmp_path / "table.csv").write_text("\n".join(["d,a,t,phi", *rows]))
    table = {"file": tmp_path / "table.csv", "time": "exp(-iwt)", "wavelength": GREEN, "amplitude": "t"}
    table |= {"diameter": {"column": "d", "unit": "nm"}, "phase": {"column": "phi", "unit": "rad"}}
    table |= {"incidence": {"column": "a", "unit": "deg"}}
    wave, angles = osy.Field(torch.ones(1, 2), osy.Grid((2, 1), 4e-7), GREEN), np.array([[5.0, -15.0]])
    plate = el.PillarMetasurface(table, 4e-7, pillars=[[150e-9] * 2], incidence=np.radians(angles))
    assert error(plate(wave), (1 - abs(angles) / 100) * np.exp(1j * (1.5 + abs(angles) / 20))) < 1e-6
    plate.incidence = "25 deg"
    with pytest.raises(osy.OptisysError, match="angle of incidence .* is outside the table's range"):
        plate(wave)
    with pytest.raises(osy.OptisysError, match="Give both or neither"):
        el.PillarMetasurface(table, 4e-7, 4e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: el.HeightMap([[0, 1.2]], 1e-6, 1.5), "heights in m"),
        (lambda: el.HeightMap({"diffractive": PHASE, "wavelength": GREEN}, 1e-6, 1.5), "needs a diameter"),
        (lambda: focus(el.HeightMap({"diffractive": PHASE, "wavelength": GREEN}, 1e-5, 1.5, diameter=4e-4)), "finest"),
        (lambda: el.Lens([{"diffractive": {"order": 1}}]), "expected a phase in radians"),
        (lambda: el.Lens([{"diffractive": {"coefficients": {3: 1.0}}}]), "even power"),
        (lambda: el.PillarMetasurface(TITANIA, 4e-7, 4e-6, phases={"x": 0, "y": 1}), "widths and heights"),
        (lambda: el.PillarMetasurface(TITANIA, 4e-7, 4e-6, phases={"x": 0}), "for x and for y"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(osy.OptisysError, match=message):
        make()
