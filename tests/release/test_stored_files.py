"""Files of each format, as they were first written. They must open whole in every later release: never remake them."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from truth import approx, coarse, error

import optisys as osy

STORED = Path(__file__).with_name("stored") / "format_1"


@coarse
def test_a_saved_system_gives_its_stored_results():
    result, stored = osy.load(STORED / "system.yaml")(), np.load(STORED / "camera.npz")
    assert stored["format"] == json.loads((STORED / "run.json").read_text())["format"] == 1
    assert error(result["camera"], stored["field"]) < 1e-5
    assert stored["x"] == approx(result["camera"].grid.x.numpy()) and stored["wavelength"] == 500e-9
    for name, value in json.loads((STORED / "metrics.json").read_text())["camera"].items():
        assert result.metrics["camera"][name].tolist() == approx(value, rel=1e-5, abs=1e-12)


@coarse
def test_a_stored_checkpoint_goes_on(tmp_path):
    shutil.copy(STORED / "checkpoint.pt", tmp_path)
    history = osy.optimize(osy.load(STORED / "start.yaml"), steps=5, checkpoint=tmp_path / "checkpoint.pt", resume=True)
    with (STORED / "history.csv").open() as file:
        assert [row["loss"] for row in history[:4]] == [float(row["loss"]) for row in csv.DictReader(file)]
    assert len(history) == 6 and history[5]["loss"] < history[3]["loss"]


def test_a_stored_sweep_goes_on(cli, tmp_path):
    shutil.copy(STORED / "sweep.jsonl", tmp_path)
    assert cli("sweep", STORED / "start.yaml", "--vary", "z=2mm,3mm,4mm", "-o", ".", "--resume").returncode == 0
    lines = (tmp_path / "sweep.jsonl").read_text().splitlines()
    assert len(lines) == 4 and lines[:3] == (STORED / "sweep.jsonl").read_text().splitlines()


@pytest.mark.parametrize("has_parameters", [True, False])
def test_a_stored_state_dict_loads(has_parameters):
    def parameter(*shape):
        return torch.nn.Parameter(torch.full(shape, 1e-3, dtype=torch.float64))

    trained = {"gap.distance": parameter(), "laser.center": (parameter(), 0.0), "plate.phase": parameter(12, 12)}
    system = osy.load(STORED / "system.yaml", trained if has_parameters else {})
    system.load_state_dict(torch.load(STORED / "state_dict.pt", weights_only=True))
    assert system().metrics["camera"]["peak"].item() == approx(594837167.0080391, rel=1e-9)


NO_GRIDS = STORED.with_name("format_1_no_grids")
"""The same formats as 0.2.0 writes them: with a tolerance, a real lens, a subsystem, a profile and listed sites."""


def test_a_saved_system_with_no_grids_gives_its_stored_results():
    result, stored = osy.load(NO_GRIDS / "system.yaml")(), np.load(NO_GRIDS / "camera.npz")
    assert error(result["camera"], stored["field"]) < 2e-3
    powers = json.loads((NO_GRIDS / "metrics.json").read_text())["sites"]["site_powers"]
    assert result.metrics["sites"]["site_powers"].tolist() == approx(powers, rel=5e-3)


def test_a_stored_state_dict_of_optimised_values_loads():
    system = osy.load(NO_GRIDS / "start.yaml")
    system.load_state_dict(torch.load(NO_GRIDS / "state_dict.pt", weights_only=True))
    assert error(system()["camera"], np.load(NO_GRIDS / "camera.npz")["field"]) < 2e-3


def test_a_stored_checkpoint_with_a_radial_variable_goes_on(tmp_path):
    shutil.copy(NO_GRIDS / "checkpoint.pt", tmp_path)
    system = osy.load(NO_GRIDS / "start.yaml")
    history = osy.optimize(system, steps=3, checkpoint=tmp_path / "checkpoint.pt", resume=True)
    with (NO_GRIDS / "history.csv").open() as file:
        assert [row["loss"] for row in history[:3]] == [float(row["loss"]) for row in csv.DictReader(file)]
    assert len(history) == 4 and history[3]["loss"] < history[2]["loss"]


WITH_FITS = STORED.with_name("format_1_with_fits")
"""What 0.3.0 adds to those formats: its elements, the `fit` block, a fit's checkpoints, and compensators in a sweep."""


@pytest.mark.parametrize("name", ["traps", "molecule", "telescope", "rod", "scene"])
def test_a_saved_system_of_the_later_elements_gives_its_stored_metrics(name):
    system = osy.load(WITH_FITS / f"{name}.yaml")
    found, stored = system().metrics["end"], json.loads((WITH_FITS / "metrics.json").read_text())[name]
    assert len(stored) >= 3
    for metric, values in stored.items():
        assert error(found[metric], np.array(values)) < (2e-2 if name == "rod" else 4e-3), metric


def test_a_stored_state_dict_of_mirrors_and_constants_loads():
    system = osy.load(WITH_FITS / "telescope.yaml")
    system.load_state_dict(torch.load(WITH_FITS / "state_dict.pt", weights_only=True))
    assert system().metrics["end"]["peak"].item() == approx(1293551167.5, rel=2e-3)


def test_a_stored_fit_goes_on(tmp_path):
    shutil.copy(WITH_FITS / "fit.pt", tmp_path)
    fit = osy.fit(osy.load(WITH_FITS / "fit.yaml"), checkpoint=tmp_path / "fit.pt", resume=True)
    assert fit.history[:3] == torch.load(WITH_FITS / "fit.pt", weights_only=True)["history"]
    assert fit.values["laser.waist"] == approx(329.4e-6, abs=0.5e-6) and not fit.warnings


def test_a_stored_fit_of_an_array_goes_on(tmp_path):
    shutil.copy(WITH_FITS / "array_fit.rough.pt", tmp_path)
    system, keys = osy.load(WITH_FITS / "fit.yaml"), {"variables": ["plate.phase"], "priors": {}, "steps": 4}
    with pytest.raises(osy.OptisysError, match="unfinished"):
        osy.fit(system, checkpoint=tmp_path / "array_fit.pt", **keys)
    history = osy.fit(system, checkpoint=tmp_path / "array_fit.pt", resume=True, **keys).history
    assert history[-1]["loss"] < history[0]["loss"]


def test_a_stored_sweep_with_a_compensator_goes_on(cli, tmp_path):
    shutil.copy(WITH_FITS / "sweep.jsonl", tmp_path)
    flags = "--tolerance lens.focal_length=1% --compensator gap.distance --require fiber.coupling>0.95 --samples 3"
    assert "3 of 3" in cli("sweep", WITH_FITS / "coupler.yaml", *flags.split(), "-o", ".", "--resume").stdout
    lines = (tmp_path / "sweep.jsonl").read_text().splitlines()
    assert len(lines) == 4 and lines[:3] == (WITH_FITS / "sweep.jsonl").read_text().splitlines()
