"""Wavefront maps and beam files. Real files are read from `shared/data`, where that exists."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from benches import bench
from measured_files import HEIGHTS, WRITERS, beam_file
from truth import approx, array, chain, error, mesh

import optisys as osy
from optisys import elements as el
from optisys.interop import read_zbf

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
    assert all(figures[key] == approx(truth[key]) for key in figures.keys() & truth.keys())
    assert found.pitch is None if "flower" in name or "lyot" in name else found.pitch == approx((truth["pitch"],) * 2)


@pytest.mark.skipif(not TRUTH, reason="the published files are not here")
def test_a_published_beam():
    truth, beam = TRUTH["beams/type2spdc.zbf"], read_zbf(DATA / "beams" / "type2spdc.zbf")
    powers, x = array(beam.components().abs() ** 2) * truth["pitch"] ** 2, mesh(beam.grid)[0]
    assert powers.sum((1, 2)) == approx([truth["sum_abs2_x"], truth["sum_abs2_y"]])
    assert (powers * x).sum((1, 2)) / powers.sum((1, 2)) == approx([0.0125, -0.0125])
