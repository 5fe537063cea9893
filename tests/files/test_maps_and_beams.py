"""Wavefront maps and beam files. Real files are read from `shared/data`, where that exists."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from astropy.io import fits
from astropy.wcs import WCS
from benches import bench
from measured_files import HEIGHTS, WRITERS, beam_file, converging_beam
from scipy.special import j0
from truth import approx, array, chain, error, mesh

import optisys as osy
from optisys import elements as el
from optisys.interop import read_zbf, write_zbf

DATA = Path(__file__).parents[3] / "shared" / "data"
TRUTH = json.loads((DATA / "truth.json").read_text()) if DATA.exists() else {}


@pytest.mark.parametrize("name", WRITERS)
def test_a_map_brings_its_unit_and_pitch(name, tmp_path):
    path_length, pitch = WRITERS[name](tmp_path / name)
    plate, grid = el.WavefrontMap({"file": tmp_path / name}), osy.Grid((4, 3), pitch)
    found = plate.transmission(grid, torch.tensor(5e-7, dtype=torch.float64))
    assert error(found, np.nan_to_num(np.exp(2j * np.pi * HEIGHTS * path_length / 5e-7))) < 1e-12


def test_a_map_with_no_grid_tilts_the_light():
    plate = el.WavefrontMap(np.tile(np.arange(64.0), (64, 1)), "surface", "nm", 1e-5)
    found = bench(5e-7, el.Gaussian(1e-4), plate, 0.1, el.Detector(2e-3))().metrics["end"]
    assert float(found["centroid"][0]) == approx(0.1 * 2e-9 / 1e-5, rel=2e-3)


@pytest.mark.parametrize(("keys", "message"), [({"pitch": 1e-3}, "unit: nm"), ({"unit": "nm"}, "their pitch")])
def test_a_map_assumes_no_unit_or_pitch(keys, message):
    with pytest.raises(osy.OptisysError, match=message):
        el.WavefrontMap(HEIGHTS, **keys)


def write_fits(path, values, **keys):
    fits.PrimaryHDU(values, fits.Header(keys)).writeto(path, overwrite=True)
    return {"file": path}


def phasors(plate, grid, wavelength=5e-7):
    return plate.transmission(grid, torch.tensor(wavelength, dtype=torch.float64))


PLACED = {"CUNIT1": "mm", "CUNIT2": "mm", "CRPIX1": 2.0, "CRPIX2": 5.0, "CRVAL1": 0.7, "CRVAL2": -0.2}


@pytest.mark.parametrize(
    "keys",
    [
        {"CDELT1": 0.1, "CDELT2": 0.2},
        {"CDELT1": -0.1, "CDELT2": 0.2},
        {"CDELT1": 0.1, "CDELT2": -200.0, "CUNIT2": "um"},
        {"CDELT1": 0.1, "CDELT2": 0.2, "PC1_1": -1.0},
        {"CDELT1": 0.1, "CDELT2": 0.2, "PC1_1": 0.0, "PC1_2": 1.0, "PC2_1": -1.0, "PC2_2": 0.0},
        {"CD1_2": -0.1, "CD2_1": -0.3},
    ],
)
def test_each_pixel_of_a_fits_map_lies_where_wcslib_puts_it(keys, tmp_path):
    values, keys = np.arange(12.0).reshape(3, 4) / 4, PLACED | keys
    plate = el.WavefrontMap(write_fits(tmp_path / "a.fits", values, BUNIT="radian", **keys), center=(1e-3, 0))
    for (row, column), phase in np.ndenumerate(values):
        x, y = WCS(fits.Header(keys)).wcs_pix2world(column, row, 0)
        place = 1e-3 * (float(x) + 1), float(y) * (1e-6 if keys["CUNIT2"] == "um" else 1e-3)
        assert error(phasors(plate, osy.Grid(2, 4e-5, place)), np.full((2, 2), np.exp(1j * phase))) < 1e-9


def test_a_fits_map_turned_by_a_right_angle(tmp_path):
    """By the standard, CROTA2 turns the first axis toward +y."""
    keys = {"BUNIT": "rad", "CUNIT1": "mm", "CUNIT2": "mm", "CDELT1": 0.1, "CDELT2": 0.2, "CROTA2": 90.0}
    plate = el.WavefrontMap(write_fits(tmp_path / "a.fits", np.array([[0.0, 1, 2], [3, 4, 5]]), **keys))
    assert (
        error(phasors(plate, osy.Grid((2, 3), (2e-4, 1e-4))), np.exp(1j * np.array([[3, 0], [4, 1], [5, 2]]))) < 1e-12
    )


def test_a_fits_map_at_any_angle_tilts_the_light_that_way(tmp_path):
    keys = {"BUNIT": "nm", "CUNIT1": "um", "CUNIT2": "um", "CDELT1": 10.0, "CDELT2": 10.0, "CROTA2": 30.0}
    file = write_fits(tmp_path / "a.fits", np.tile(np.arange(80.0), (64, 1)), **keys)
    with pytest.warns(osy.SamplingWarning, match="CROTA2.*interpolated"):
        plate = el.WavefrontMap(file)
    rows = array(phasors(plate, osy.Grid(12, 1e-5)))
    steps = [np.angle(rows[:, 1:] / rows[:, :-1]).mean(), np.angle(rows[1:] / rows[:-1]).mean()]
    assert steps == approx(2 * np.pi / 500 * np.array([np.sqrt(3) / 2, 1 / 2]))


@pytest.mark.parametrize(
    ("keys", "radians"),
    [
        ({"BUNIT": "radian"}, 1),
        ({"BUNIT": "DEG"}, np.pi / 180),
        ({"BUNIT": "waves"}, 2 * np.pi),
        ({"BUNIT": "waves", "WAVELEN": 6e-7}, 2 * np.pi * 1.2),
        ({"BUNIT": "Angstrom"}, 2 * np.pi / 5000),
        ({"BUNIT": "Microns"}, 4 * np.pi),
        ({"BUNIT": "nanometres"}, 2 * np.pi / 500),
        ({"BUNIT": "10**-8 m"}, 2 * np.pi / 50),
    ],
)
def test_the_units_of_a_fits_map(keys, radians, tmp_path):
    plate = el.WavefrontMap(write_fits(tmp_path / "a.fits", HEIGHTS / 9, PUPLSCAL=1e-3, **keys))
    assert error(phasors(plate, osy.Grid((4, 3), 1e-3)), np.nan_to_num(np.exp(1j * radians * HEIGHTS / 9))) < 1e-12


def test_a_fits_image_of_scaled_integers_from_the_top_down(tmp_path):
    image = fits.PrimaryHDU(np.array([[-32768, 1], [7, 32767]], np.int16))
    image.header.update(BZERO=32768, BSCALE=1, BLANK=7, ROWORDER="TOP-DOWN")
    image.writeto(tmp_path / "a.fits")
    found = osy.plugin.DataFile.read(tmp_path / "a.fits").measured().values
    assert np.array_equal(found, [[np.nan, 65535], [0, 32769]], equal_nan=True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4}, "RA---TAN"),
        ({"A_ORDER": 2}, "A_ORDER"),
        ({"CRPIX1": 1.0, "CRPIX2": 1.0}, "1.5, 1 pixels"),
        ({"BUNIT": "waves"}, "Give a scale"),
    ],
)
def test_what_a_bare_array_cannot_hold_is_named(keys, words, tmp_path):
    values = np.arange(12.0).reshape(3, 4) / 12
    with pytest.warns(osy.SamplingWarning, match=words):
        assert np.array_equal(el.Mask(write_fits(tmp_path / "a.fits", values, **keys)).values, values)


def focus_of(grid, radius, distance, index=1.0):
    """The Rayleigh-Sommerfeld integral of 1 W in a Gaussian times a sphere, in rings, less the phase on the axis."""
    k, r = 2e6 * np.pi * index, (np.arange(1000) + 0.5) * 4e-3 * radius
    path, rho = np.hypot(r, distance), np.hypot(*mesh(grid))[..., None]
    rings = np.exp(-((r / radius) ** 2) + 0.5j * k * rho**2 / path) * distance / path**2 * j0(k * r * rho / path) * r
    return -1j * k * np.sqrt(2 / np.pi) * 4e-3 * rings.sum(-1) * np.exp(1j * k * distance)


@pytest.mark.parametrize(("distance", "index"), [(0.1, 1.0), (0.04, 1.5)])
def test_a_beam_file_comes_to_its_focus(distance, index, tmp_path):
    file = converging_beam(tmp_path / "a.zbf", (1.7e-3,) * 2, (distance,) * 2, index=index)
    system = bench(1e-6, el.FieldSource(file), distance, el.Detector(1.5e-3 * distance), index=index, tolerance=1e-4)
    result = system()
    assert float(result.metrics["end"]["power"]) == approx(1, rel=1e-4)
    assert error(result["end"].data, focus_of(result["end"].grid, 1.7e-3, distance, index)) < 1e-4
    write_zbf(read_zbf(file["file"]), tmp_path / "again.zbf")
    for name in ("a.zbf", "again.zbf"):
        found = osy.propagate(read_zbf(tmp_path / name), distance, window := osy.Grid(32, 4e-5 * distance))
        assert error(found.data, focus_of(window, 1.7e-3, distance, index)) < 1e-3


def test_an_astigmatic_beam_file_can_be_moved_and_tilted(tmp_path):
    file = converging_beam(tmp_path / "a.zbf", (1.5e-3, 1e-3), (0.1, 0.2))
    source = el.FieldSource(file, power=2, center=(1e-3, 0), tilt=(0, 2e-3))
    found = bench(1e-6, source, 0.1, el.Detector())().metrics["end"]
    assert float(found["power"]) == approx(2, rel=1e-3)
    assert found["centroid"].tolist() == approx([1e-3, 2e-4], rel=1e-3)
    assert found["width"].tolist() == approx([1e-7 / (np.pi * 1.5e-3), np.hypot(5e-4, 1e-7 / (np.pi * 1e-3))], rel=3e-3)


def test_a_beam_file_can_be_turned(tmp_path):
    file, points = converging_beam(tmp_path / "a.zbf", (1.5e-3, 1e-3), (0.1, 0.2)), osy.Grid((5, 1), 2e-5)
    upright = bench(1e-6, el.FieldSource(file), 0.1, (el.Plane(), points))()["end"].data[0]
    diagonal = bench(1e-6, el.FieldSource(file, rotation=np.pi / 4), 0.1, (el.Plane(), osy.Grid(5, 2e-5 / 2**0.5)))()
    assert error(diagonal["end"].data.diagonal(), upright) < 1e-3


def test_a_polarised_beam_file_needs_no_grid(tmp_path):
    """Ex is a Gaussian, and Ey the next mode along x, with a quarter of the power that Ex has."""
    file = converging_beam(tmp_path / "a.zbf", (1.5e-3,) * 2, jones=lambda x, y: (1 + 0 * x, 1j * x / 1.5e-3))
    result = bench(1e-6, el.FieldSource(file, power=2), 0.1, el.Detector(2e-4))()
    x, waist = mesh(result["end"].grid)[0], 1e-7 / (np.pi * 1.5e-3)
    along_x = np.sqrt(2 * 0.8) * focus_of(result["end"].grid, 1.5e-3, 0.1)
    assert float(result.metrics["end"]["power"]) == approx(2, rel=1e-3)
    assert error(result["end"].components(), np.stack([along_x, -along_x * x / waist])) < 1e-3


def test_an_unpolarised_beam_file_takes_a_polarisation(tmp_path):
    source = el.FieldSource(converging_beam(tmp_path / "a.zbf", (1.5e-3,) * 2), polarization="y")
    found = bench(1e-6, source, 0.1, el.Detector(2e-4))()["end"]
    assert error(found.components()[1], focus_of(found.grid, 1.5e-3, 0.1)) < 1e-3


def test_samples_that_cannot_hold_a_beam_files_sphere_give_a_warning(tmp_path):
    file = converging_beam(tmp_path / "a.zbf")
    with pytest.warns(osy.SamplingWarning, match="do not resolve its curved wavefront"):
        el.Mask(file)
    with pytest.warns(osy.SamplingWarning, match="FieldSource"):
        chain(el.FieldSource(file), grid=read_zbf(file["file"]).grid.plain(), wavelength=1e-6)()


@pytest.mark.parametrize("polarization", [None, [1, 2j]])
def test_a_beam_goes_out_and_comes_in(polarization, tmp_path):
    field = beam_file(tmp_path / "a.zbf", polarization)
    back = read_zbf(tmp_path / "a.zbf")
    assert back.grid.samples == (64, 32) and float(back.wavelength) == approx(5e-7)
    assert error(osy.propagate(back, 0.0, field.grid).components(), field.components()) < 1e-12
    source = el.FieldSource({"file": tmp_path / "a.zbf"})
    assert error(chain(source, grid=field.grid, max_loss=0.1)()["0"].components(), field.components()) < 1e-4
    with pytest.raises(osy.OptisysError, match="wavelength of 500 nm"):
        chain(source, grid=field.grid, wavelength=6e-7)()


@pytest.mark.parametrize("name", [name for name in TRUTH if name.startswith("maps")])
def test_published_maps(name):
    truth, found = TRUTH[name], osy.plugin.DataFile.read(DATA / name).measured()
    values = found.values[np.isfinite(found.values)] * (1e-9 if "flower" in name else 1)
    figures = {"valid_samples": values.size, "rms_about_mean": values.std(), "pv": np.ptp(values), "sum": values.sum()}
    assert list(found.values.shape) == truth["shape"]
    if "zygo" in name:  # the file's first row is the top one
        row, column = truth["first_valid_row_col"]
        assert found.values[-1 - row, column] == approx(truth["first_valid_value"])
    assert all(figures[key] == approx(truth[key]) for key in figures.keys() & truth.keys())
    assert found.pitch is None if "flower" in name or "lyot" in name else found.pitch == approx((truth["pitch"],) * 2)


@pytest.mark.skipif(not TRUTH, reason="the published files are not here")
def test_a_published_beam():
    truth, beam = TRUTH["beams/type2spdc.zbf"], read_zbf(DATA / "beams" / "type2spdc.zbf")
    powers, x = array(beam.components().abs() ** 2) * truth["pitch"] ** 2, mesh(beam.grid)[0]
    assert powers.sum((1, 2)) == approx([truth["sum_abs2_x"], truth["sum_abs2_y"]])
    assert (powers * x).sum((1, 2)) / powers.sum((1, 2)) == approx([0.0125, -0.0125])
