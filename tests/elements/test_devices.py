"""Metasurfaces, DMDs and SLMs, and the files that go to the lab."""

import gdstk
import h5py
import numpy as np
import pytest
import torch
from PIL import Image
from truth import approx, chain, error, light_of

import optisys as osy
from optisys import elements as el

WAVELENGTH = 500e-9


def transmission(element, grid, wavelength=WAVELENGTH):
    return element.transmission(grid, torch.tensor(wavelength, dtype=torch.float64)).expand(grid.shape).numpy()


def spot_powers(size, cell, pitch, recipe, grid_pitch=None):
    """The far field of a designed metasurface at its spots, as shares of the light."""
    grid = osy.Grid(round(size / (grid_pitch or cell)), grid_pitch or cell)
    values = transmission(el.Metasurface(size, cell, {"wgs": {"pitch": pitch, "focal_length": 5e-3, **recipe}}), grid)
    sites = osy.Grid(recipe["sites"], pitch)
    x, y = (np.exp(-2j * np.pi * np.outer(spots, grid.x) / (WAVELENGTH * 5e-3)) for spots in (sites.x, sites.y))
    return abs(y @ values @ x.T / values.size) ** 2


@pytest.mark.parametrize("grid_pitch", [None, 0.5e-6])
def test_gerchberg_saxton_is_even_and_efficient(grid_pitch):
    powers = spot_powers(512e-6, 2e-6 if grid_pitch is None else 1e-6, 75e-6, {"sites": 7, "seed": 1}, grid_pitch)
    assert 2 * powers.min() / (powers.max() + powers.min()) > 0.999
    assert powers.sum() > 0.88


def test_gerchberg_saxton_is_seeded():
    first, again, other = (
        el.Metasurface(phase={"wgs": {"sites": 3, "pitch": 1e-4, "focal_length": 5e-3, "seed": seed}})
        for seed in (1, 1, 2)
    )
    values = []
    for element in (first, again, other):
        osy.clear_cache()
        values.append(transmission(element, osy.Grid(64, 2e-6)))
    assert np.array_equal(values[0], values[1]) and error(values[0], values[2]) > 0.1


def test_weighted_spots_and_the_callers_array():
    weights = np.array([[1.0, 4.0]])
    powers = spot_powers(256e-6, 2e-6, 103.7e-6, {"sites": (2, 1), "weights": weights})
    assert powers[0, 1] / powers[0, 0] == approx(4, rel=1e-3)
    assert weights.tolist() == [[1, 4]]


def test_spots_between_pixels_land_where_they_were_asked_for():
    surface = el.Metasurface(phase={"wgs": {"sites": (3, 1), "pitch": 83.3e-6, "focal_length": 5e-3}})
    pupil, line = light_of(el.PlaneWave(), surface, grid=osy.Grid(128, 2e-6)), osy.Grid((401, 1), 0.02e-6, (83.3e-6, 0))
    irradiance = osy.propagate(pupil, 0, line, "fraunhofer", focal_length=5e-3).irradiance()[0]
    assert float(line.x[irradiance.argmax()]) == approx(83.3e-6, abs=0.2e-6)


def test_a_metasurface_is_opaque_outside_and_keeps_its_cells():
    phase = np.arange(6.0).reshape(2, 3)
    values = transmission(el.Metasurface(cell=2e-6, phase=phase), osy.Grid((10, 8), 1e-6))
    assert error(values, np.pad(np.kron(np.exp(1j * phase), np.ones((2, 2))), 2)) < 1e-14
    with pytest.raises(osy.OptisysError, match="3 × 3 cells.*2 × 3"):
        chain(el.Metasurface(6e-6, 2e-6, phase), grid=osy.Grid(8, 1e-6))


@pytest.mark.parametrize("pattern", [["110", "010"], "110\n010\n", [110, "010"], np.array([[0, 1, 0], [1, 1, 0]])])
def test_a_drawn_pattern_has_its_top_row_at_positive_y(pattern):
    values = transmission(el.DMD(1e-6, 2, (3, 2), pattern), osy.Grid((5, 4), 2e-6))
    assert values == approx(np.pad([[0, 1, 0], [1, 1, 0]], 1))


def test_named_patterns():
    grid = osy.Grid(3, 1e-6)
    assert transmission(el.DMD(1e-6, 1, 3, "checkerboard"), grid).tolist() == [[1, 0, 1], [0, 1, 0], [1, 0, 1]]
    assert transmission(el.DMD(1e-6, 1, 3, "center_off"), grid).tolist() == [[1, 1, 1], [1, 0, 1], [1, 1, 1]]


def test_mirrors_that_do_not_fit_the_grid_keep_their_pitch_and_area():
    grid = osy.Grid((400, 40), 0.5e-6)
    values = transmission(el.DMD(7.56e-6, 1, (21, 1), ["10" * 10 + "1"], fill_factor=0.92), grid)
    assert values.sum() * 0.25e-12 == approx(11 * 0.92 * 7.56e-6**2, rel=1e-12, abs=0)
    last = values.sum(0) * (grid.x.numpy() > 68e-6)
    assert last @ grid.x.numpy() / last.sum() == approx(10 * 7.56e-6, rel=1e-4)


@pytest.mark.parametrize("order", [4.0, 4.3, 4.5])
def test_the_dmds_blaze_condition(order):
    """The chosen order's amplitude is the fill factor times the mirror's own sinc, and full on the blaze."""
    tilt, incidence = np.radians([12, 30])
    wavelength = 2**0.5 * 7.56e-6 * np.sin(tilt) * np.cos(incidence - tilt) / order
    dmd = el.DMD(preset="dlp6500", sites=8, incidence="30 deg", order=4)
    values = transmission(dmd, osy.Grid(256, 8 * 7.56e-6 / 256), wavelength)
    orders = abs(np.fft.fft2(values)[[0, 8], [0, 8]]) / values.size
    assert orders == approx(0.92 * np.sinc((order - np.array([4, 5])) * 0.92**0.5) ** 2, abs=3e-3)


def test_a_dmds_contrast_holds_outside_the_sites_too():
    values = transmission(el.DMD(4e-6, 2, 1, contrast=400), osy.Grid(24, 1e-6))
    assert (values[12, 12], values[0, 0]) == approx((1, 0.05))


def test_an_slm_has_levels_fill_and_crosstalk():
    grid, ramp = osy.Grid((512, 8), 1e-6), 2 * np.pi * np.arange(64)[None] / 8 + 0.01

    def first_order(**options):
        return abs(np.fft.fft(transmission(el.SLM(8e-6, phase=ramp, **options), grid).mean(0))[8] / 512) ** 2

    assert first_order() == approx(np.sinc(1 / 8) ** 2, rel=1e-3)
    assert first_order(levels=4) == approx(np.sinc(1 / 4) ** 2, rel=1e-3)
    assert first_order(fill_factor=0.81) == approx((0.81 * np.sinc(0.9 / 8)) ** 2, rel=1e-2)
    assert first_order(crosstalk=0.8) < first_order(crosstalk=0.4) < first_order()
    step = np.angle(transmission(el.SLM(8e-6, phase=np.repeat([[0.0, 1.0]], 32, 1), crosstalk=0.5), grid)[4])
    assert step == approx(torch.special.ndtr(grid.x / 4e-6).numpy(), abs=1e-6)


DIAMETERS, WAVELENGTHS = (part.ravel() for part in np.meshgrid([100.0, 150, 200, 250, 300], [480.0, 520]))
AMPLITUDES, PHASES = 1 - DIAMETERS / 1000, DIAMETERS / 30 - WAVELENGTHS / 100


@pytest.fixture
def table(tmp_path):
    rows = np.column_stack([DIAMETERS, WAVELENGTHS, AMPLITUDES, np.angle(np.exp(1j * PHASES))])
    np.savetxt(tmp_path / "atoms.csv", rows, delimiter=",", header="d,lambda,t,phi", comments="")
    columns = {"diameter": {"column": "d", "unit": "nm"}, "wavelength": {"column": "lambda", "unit": "nm"}}
    return {
        "file": str(tmp_path / "atoms.csv"),
        "time": "exp(-iwt)",
        "amplitude": "t",
        "phase": {"column": "phi", "unit": "rad"},
    } | columns


def test_a_table_is_interpolated_through_its_phase_wraps(table):
    sizes = np.array([[100, 133, 219.5, 300]])
    values = transmission(el.PillarMetasurface(table, 5e-7, pillars=sizes * 1e-9), osy.Grid((4, 1), 5e-7))
    assert error(values, (1 - sizes / 1000) * np.exp(1j * (sizes / 30 - 5))) < 1e-12


def test_other_conventions_give_the_same_atoms(table, tmp_path):
    rows = np.column_stack([WAVELENGTHS / 1000, DIAMETERS / 2, AMPLITUDES**2, -np.degrees(PHASES)])[::-1]
    np.savetxt(tmp_path / "solver.txt", rows, delimiter="   ", header="Model: pillars\nwl r T arg", comments="% ")
    np.savez(tmp_path / "solver.npz", wl=rows[:, 0], r=rows[:, 1], T=rows[:, 2], arg=rows[:, 3])
    sizes, grid = np.array([[120e-9, 270e-9]]), osy.Grid((2, 1), 5e-7)
    for name in ("solver.txt", "solver.npz"):
        other = {
            "file": str(tmp_path / name),
            "time": "exp(+jωt)",
            "power": "T",
            "phase": {"column": "arg", "unit": "deg"},
        }
        other |= {"radius": {"column": "r", "unit": "nm"}, "wavelength": {"column": "wl", "unit": "um"}}
        expected = transmission(el.PillarMetasurface(table, 5e-7, pillars=sizes), grid)
        assert error(transmission(el.PillarMetasurface(other, 5e-7, pillars=sizes / 2), grid), expected) < 1e-12


def test_pillars_are_picked_by_their_phase(table):
    phase = np.random.default_rng(0).uniform(-9, 9, (5, 6))
    values = transmission(el.PillarMetasurface(table, 5e-7, phase=phase), osy.Grid((6, 5), 5e-7))
    assert abs(np.angle(values * np.exp(-1j * phase))).max() < 2e-3


def test_turned_half_wave_pillars_give_a_geometric_phase(tmp_path):
    width, height = (part.ravel() for part in np.meshgrid([100, 200], [100, 200]))
    np.savez(tmp_path / "fins.npz", w=width, h=height, x=np.exp(1j * np.pi * (width - 100) / 100), y=np.ones(4) + 0j)
    table = {
        "file": str(tmp_path / "fins.npz"),
        "time": "exp(-iwt)",
        "wavelength": "500 nm",
        "xx": {"complex": "x"},
        "yy": {"complex": "y"},
    }
    table |= {"width": {"column": "w", "unit": "nm"}, "height": {"column": "h", "unit": "nm"}}
    angles = np.linspace(0, 1, 12).reshape(3, 4)
    surface = el.PillarMetasurface(
        table, 5e-7, pillars=np.array([2e-7, 1e-7])[:, None, None] + 0 * angles, angles=angles
    )
    with pytest.warns(osy.SamplingWarning, match="samples the pixels of PillarMetasurface too coarsely"):
        result = chain(el.PlaneWave(polarization="left"), surface, grid=osy.Grid((4, 3), 5e-7))()
    assert (
        error(
            result["1"].e[:2],
            -result["0"].e[0] * torch.as_tensor(np.exp(2j * angles) * np.array([1, -1j])[:, None, None]),
        )
        < 1e-12
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"amplitude": "trans"}, "no column 'trans'"),
        ({"diameter": "d"}, "diameter: state its column and its unit"),
        ({"phase": {"column": "phi"}}, "phase: state its column and its unit"),
        ({"diameter": {"column": "d", "unit": "deg"}}, "expected a length"),
        ({"diameter": {"column": "d", "unit": "um"}}, "more than a cell"),
        ({"time": None}, "time convention"),
        ({"wavelength": "500 nm"}, "missing or repeated"),
        ({"amplitude": "d"}, "gain"),
    ],
)
def test_nothing_about_a_table_is_guessed(table, change, words):
    with pytest.raises(osy.OptisysError, match=words):
        el.PillarMetasurface(table | change, 5e-7)


@pytest.mark.parametrize(
    ("size", "wavelength", "words"), [(310e-9, 5e-7, "diameter 310 nm"), (2e-7, 6e-7, "wavelength 600 nm")]
)
def test_nothing_is_extrapolated(table, size, wavelength, words):
    with pytest.raises(osy.OptisysError, match=f"{words} is outside the table's range"):
        transmission(el.PillarMetasurface(table, 5e-7, pillars=[[size]]), osy.Grid(1, 5e-7), wavelength)


def test_pillars_stay_within_their_table_as_variables(table):
    surface = el.PillarMetasurface(table, 5e-7, pillars=np.full((4, 4), 2e-7))
    system = chain(el.PlaneWave(), surface, el.Detector(), grid=osy.Grid(4, 5e-7))
    osy.optimize(system, variables=["1.pillars"], objectives=[{"maximize": "2.power"}], steps=30)
    assert surface.pillars.numpy() == approx(np.full((4, 4), 1e-7), rel=1e-3)


def exported(cli, tmp_path, element, *arguments, grid=None):
    chain(element, el.Detector(), grid=grid or osy.Grid(8, 1e-6)).save(tmp_path / "device.yaml")
    run = cli("export", "device.yaml", "-o", "out", *arguments)
    assert run.returncode == 0, run.stderr
    return tmp_path / "out"


@pytest.mark.parametrize("shape", [(7, 9), (2, 100_000)])
def test_pillars_read_back_from_gdsii(cli, tmp_path, table, shape):
    sizes = np.random.default_rng(0).choice([100e-9, 171.3e-9, 300e-9], shape)
    folder = exported(cli, tmp_path, el.PillarMetasurface(table, 5e-7, pillars=sizes, center=(3e-6, 0)))
    (top,) = gdstk.read_gds(folder / "0.gds").top_level()
    areas = {cell.name: cell.area() for cell in top.dependencies(False)}
    found = np.array(sorted((*reference.origin[::-1], areas[reference.cell.name]) for reference in top.references))
    places = np.meshgrid(*((np.arange(count) - (count - 1) / 2) * 0.5 for count in shape), indexing="ij")
    assert abs(found[:, 0] - places[0].ravel()).max() < 1e-4 and abs(found[:, 1] - 3 - places[1].ravel()).max() < 1e-4
    assert abs(found[:, 2] / (np.pi / 4 * (sizes.ravel() * 1e6) ** 2) - 1).max() < 0.004


def test_a_large_circle_reads_back_whole(cli, tmp_path):
    (top,) = gdstk.read_gds(exported(cli, tmp_path, el.Aperture("circle", size="300 um")) / "0.gds").top_level()
    assert top.area() == approx(np.pi * 150**2, rel=1e-6)
    corners = top.polygons[0].points
    for points in (corners, (corners + np.roll(corners, 1, 0)) / 2):
        assert abs(np.hypot(*points.T) - 150).max() < 1e-3


def test_pictures_are_at_the_devices_size_with_positive_y_on_top(cli, tmp_path):
    slm = el.SLM(1e-6, phase=np.array([[0, np.pi, 3 * np.pi], [0.5 * np.pi, 0, 0]]), two_pi_level=200, sign=-1)
    picture = Image.open(exported(cli, tmp_path, slm, "--format", "bmp") / "0.bmp")
    assert picture.mode == "L" and np.asarray(picture).tolist() == [[150, 0, 0], [0, 100, 100]]
    picture = Image.open(
        exported(cli, tmp_path, el.DMD(preset="dlp6500", super_cell=2, pattern=["10", "00"])) / "0.png"
    )
    assert picture.size == (1920, 1080)
    assert np.argwhere(np.asarray(picture)).tolist() == [[538, 958], [538, 959], [539, 958], [539, 959]]


def test_results_as_hdf5(cli, tmp_path):
    with h5py.File(exported(cli, tmp_path, el.PlaneWave(), "--format", "hdf5") / "results.h5") as file:
        assert file["1/field"].shape == (8, 8) and file["1/metrics/power"][()] == approx(1)
    run = cli("export", "device.yaml", "--format", "gds")
    assert run.returncode == 2 and "pillar_metasurface" in run.stderr


def test_a_recipe_is_placed_as_it_was_designed_in_the_fields_medium():
    grid, surface = osy.Grid(101, 1e-6), el.Metasurface(100.2e-6, phase={"lens": {"focal_length": "2 mm"}})
    field = osy.Field(np.ones(grid.shape), grid, WAVELENGTH, index=1.5)
    assert error(surface(field).data[2:-2, 2:-2], el.ThinLens("2 mm")(field).data[2:-2, 2:-2]) < 0.02
    with pytest.warns(osy.SamplingWarning, match="node '0'.*under-sampled"):
        chain(el.Metasurface(50e-6, 250e-9, {"lens": {"focal_length": "50 um"}}), grid=grid)


def test_an_even_phase_fills_any_grid():
    surface = el.Metasurface(phase=0.5)
    for grid in (osy.Grid(4, 1e-6), osy.Grid((9, 6), 1e-6, (1e-3, 0))):
        assert error(transmission(surface, grid), np.full(grid.shape, np.exp(0.5j))) < 1e-14


def test_a_new_phase_picks_new_pillars(table):
    system = chain(el.PlaneWave(), el.PillarMetasurface(table, 5e-7), grid=osy.Grid(4, 5e-7))
    system["1"].phase = np.ones((4, 4))
    assert system()["1"].data.angle().numpy() == approx(np.ones((4, 4)), abs=2e-3)


def test_a_table_may_have_a_row_of_units_and_a_column_of_notes(table, tmp_path):
    grid, sizes = osy.Grid((2, 1), 5e-7), [[120e-9, 270e-9]]
    expected = transmission(el.PillarMetasurface(table, 5e-7, pillars=sizes), grid)
    names, *rows = (tmp_path / "atoms.csv").read_text().splitlines()
    lines = [f"{names},note", "nm,nm,-,rad,-", f"{rows[0]},", *(f"{row},checked" for row in rows[1:])]
    (tmp_path / "atoms.csv").write_text("\n".join(lines))
    assert error(transmission(el.PillarMetasurface(table, 5e-7, pillars=sizes), grid), expected) == 0


@pytest.mark.parametrize("mark", ["% ", ""])
def test_column_names_with_spaces_stay_over_their_columns(table, tmp_path, mark):
    """As COMSOL writes a table: padded columns, units in the names, and i for the imaginary unit."""
    values = (AMPLITUDES * np.exp(1j * PHASES)).conj()
    rows = [("d (nm)", "lambda0", "S21", "S11", "note")]
    rows += [
        (f"{d}", f"{wavelength}", f"{t.real:.16E}{t.imag:+.16E}i", "0.1+0.1i", "NaN")
        for d, wavelength, t in zip(DIAMETERS, WAVELENGTHS, values, strict=True)
    ]
    lines = ["".join(cell.ljust(50) for cell in row) for row in rows]
    (tmp_path / "solver.txt").write_text("% Table:     Global Evaluation 1\n" + mark + "\n".join(lines))
    other = {"file": str(tmp_path / "solver.txt"), "time": "exp(+jwt)", "complex": "S21"}
    other |= {"diameter": {"column": "d (nm)", "unit": "nm"}, "wavelength": {"column": "lambda0", "unit": "nm"}}
    grid, sizes = osy.Grid((2, 1), 5e-7), [[120e-9, 270e-9]]
    found, expected = (transmission(el.PillarMetasurface(item, 5e-7, pillars=sizes), grid) for item in (other, table))
    assert error(found, expected) < 1e-12


def test_a_column_name_may_have_any_case_and_either_mu(table, tmp_path):
    grid, sizes = osy.Grid((2, 1), 5e-7), [[120e-9, 270e-9]]
    expected = transmission(el.PillarMetasurface(table, 5e-7, pillars=sizes), grid)
    names, *rows = (tmp_path / "atoms.csv").read_text().splitlines()
    names = names.replace(table["diameter"]["column"], "size_\N{MICRO SIGN}", 1).upper()
    (tmp_path / "atoms.csv").write_text("\n".join([names, *rows]), encoding="utf-8")
    table["diameter"]["column"] = "size_\N{MICRO SIGN}"
    assert error(transmission(el.PillarMetasurface(table, 5e-7, pillars=sizes), grid), expected) == 0


def test_a_name_that_two_columns_share_is_refused(table, tmp_path):
    names, *rows = (tmp_path / "atoms.csv").read_text().splitlines()
    (tmp_path / "atoms.csv").write_text("\n".join([f"{names},t", *(f"{row},0.5" for row in rows)]))
    with pytest.raises(osy.OptisysError, match="several columns are named 't'"):
        el.PillarMetasurface(table, 5e-7)


def test_an_slm_of_ten_bits_gets_a_deep_picture(cli, tmp_path):
    slm = el.SLM(1e-6, phase=np.array([[0, np.pi, 1.5 * np.pi]]), two_pi_level=1024, correction=[[0, 0, np.pi]])
    assert np.asarray(Image.open(exported(cli, tmp_path, slm) / "0.png")).tolist() == [[0, 512, 256]]
    run = cli("export", "device.yaml", "--format", "bmp")
    assert run.returncode == 2 and "as png" in run.stderr


def test_a_correction_picture_needs_its_scale(tmp_path):
    Image.new("L", (3, 1), 128).save(tmp_path / "flat.png")
    with pytest.raises(osy.OptisysError, match="correction.*scale"):
        el.SLM(1e-6, 3, correction={"file": str(tmp_path / "flat.png")})


def test_a_steep_phase_is_unwrapped_along_both_axes_of_a_table(table, tmp_path):
    def phase(diameter, wavelength):
        return 0.6 * np.pi * (diameter / 50 + wavelength / 40)

    rows = np.column_stack([DIAMETERS, WAVELENGTHS, 1 + 0 * DIAMETERS, phase(DIAMETERS, WAVELENGTHS)])
    np.savetxt(tmp_path / "atoms.csv", rows, delimiter=",", header="d,lambda,t,phi", comments="")
    sizes = np.array([[125.0, 140, 290]])
    values = transmission(el.PillarMetasurface(table, 5e-7, pillars=sizes * 1e-9), osy.Grid((3, 1), 5e-7), 510e-9)
    assert error(values, np.exp(1j * phase(sizes, 510))) < 1e-12


def test_a_table_is_saved_as_it_was_read(table, tmp_path):
    system = chain(el.PlaneWave(), el.PillarMetasurface(table, 5e-7, phase=1.0), grid=osy.Grid(4, 5e-7))
    (tmp_path / "atoms.csv").write_text("overwritten")
    system.save(tmp_path / "kept" / "system.yaml")
    assert torch.equal(osy.load(tmp_path / "kept" / "system.yaml")()["1"].data, system()["1"].data)


@pytest.mark.parametrize("grid", [osy.Grid((40, 1), 1e-6), osy.Grid((20, 15), 3e-6)])
def test_crosstalk_leaves_the_open_area_as_it_is(grid):
    plain, blurred = (transmission(el.SLM(8e-6, 5, 1.0, fill_factor=0.64, crosstalk=c), grid) for c in (None, 0.3))
    assert error(blurred, plain) < 1e-12


@pytest.mark.parametrize("size", [10e-6, 9.9e-6, 9.3e-6])
def test_a_metasurface_is_open_over_its_size(size):
    grid, side = osy.Grid(21, 0.7e-6), torch.tensor(size, dtype=torch.float64, requires_grad=True)
    surface = el.Metasurface(side, 1e-6, torch.zeros(10, 10))
    area = surface.transmission(grid, torch.tensor(WAVELENGTH)).real.sum() * 0.7e-6**2
    assert area.item() == approx(size**2, rel=1e-12, abs=0)
    assert torch.autograd.grad(area, side)[0].item() == approx(2 * size, rel=1e-9, abs=0)
