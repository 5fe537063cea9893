"""Sensitivities, compensators and yields, against the closed forms of Gaussian beams."""

import csv

import numpy as np
import pytest
import scipy.stats
from truth import approx

import optisys as osy
from optisys import elements as el

FILE = """
wavelength: 1 um
nodes:
  laser: {type: gaussian, waist: 1 mm}
  lens: {type: thin_lens, focal_length: 50 mm, diameter: 8 mm}
  fiber: {type: fiber, mode: {type: gaussian, waist: 15.9135 um}}
edges:
  - {from: laser, to: lens}
  - {from: lens, to: fiber, distance: 49.987 mm, name: gap, method: fresnel}
"""
WAIST = 15.9135e-6
RAYLEIGH = np.pi * WAIST**2 / 1e-6


@pytest.fixture
def system(write):
    return osy.load(write(text=FILE))


def test_each_effect_is_the_closed_forms_and_the_worst_comes_first(system):
    errors = {"gap.distance": "100 um", "lens.center": "2 um", "laser.power": "1 %"}
    found = osy.sensitivities(system, "fiber.coupled_power", errors)
    rows = {row["error"]: row for row in found.rows}
    assert list(rows)[2:] == ["laser.power", "gap.distance"] and found.nominal == approx(1, abs=1e-3)
    assert rows["laser.power"]["slope"] == approx(1, abs=1e-3)
    assert rows["lens.center[0]"]["plus"] == approx(np.exp(-((2e-6 / WAIST) ** 2)) - 1, rel=0.01)
    loss = 1 / (1 + (1e-4 / RAYLEIGH / 2) ** 2) - 1
    assert (rows["gap.distance"]["plus"] + rows["gap.distance"]["minus"]) / 2 == approx(loss, rel=0.01)
    assert system["gap"].distance == 0.049987 and "lens.center[1]" in str(found)


@pytest.mark.parametrize("offset", [0.0, 8e-6])
def test_the_root_sum_of_squares_agrees_with_a_monte_carlo_run(system, offset):
    """At the best coupling the tilt and the decentre act in second order, and can undo each other."""
    system["lens"].center = offset, 0.0
    errors = {"lens.center.x": 5e-7, "laser.tilt.x": 1e-5}
    found = osy.sensitivities(system, "fiber.coupling", errors)
    couplings = np.array([row["fiber.coupling"] for row in osy.sweep(system, tolerances=errors, samples=300).rows])
    shifts = offset + np.random.default_rng(0).normal(0, 2**0.5 * 5e-7, 10**6)
    truth = np.exp(-((shifts / WAIST) ** 2))
    assert found.deviation == approx(truth.std(), rel=0.02) and found.deviation == approx(couplings.std(), rel=0.25)
    assert found.mean - found.nominal == approx(truth.mean() - np.exp(-((offset / WAIST) ** 2)), abs=5e-5)


def test_a_compensator_takes_up_an_error_and_says_how_far_it_moves(system):
    errors = {"lens.focal_length": "1 %", "lens.center.x": "1 um"}
    plain, adjusted = (osy.sensitivities(system, "fiber.coupling", errors, item) for item in ((), ["gap.distance"]))
    assert plain.rows[0]["error"] == adjusted.rows[1]["error"] == "lens.focal_length"
    assert adjusted.rows[1]["plus"] == approx((2 * 1.01 / (1 + 1.01**2)) ** 2 - 1, rel=0.1)
    assert adjusted.rows[1]["change of gap.distance"] == approx(5e-4, rel=0.01)


def test_a_compensator_holds_a_position_where_it_was():
    system = osy.System("1 um").add("laser", el.Gaussian("1 mm")).add("lens", el.ThinLens("100 mm"))
    system.add("spot", el.Detector("0.4 mm")).connect("laser", "lens").connect("lens", "spot", "100 mm")
    found = osy.sensitivities(system, "spot.centroid.x", {"laser.tilt.x": "100 urad"}, ["lens.center.x"])
    assert found.deviation < 1e-7 and found.rows[0]["change of lens.center.x"] == approx(-1e-5, rel=0.01)
    together = osy.sensitivities(system, "spot.centroid.x", {"laser.center.x": "0.1 mm", "lens.focal_length": "1 %"})
    assert together.deviation == approx(1e-6, rel=0.03)


def test_a_parameters_error_reaches_a_value_that_has_its_own_and_a_compensator_keeps_its_bounds(write):
    system = osy.load(write("49.987 mm", "$f", "parameters: {f: 49.987 mm}", FILE))
    errors = {"gap.distance": "0.2 mm", "f": "0.5 mm"}
    for row in osy.sweep(system, tolerances=errors, samples=3).rows:
        defocus = row["offset of f"] + row["offset of gap.distance"]
        assert row["fiber.coupling"] == approx(1 / (1 + (defocus / RAYLEIGH / 2) ** 2), rel=0.01)
    bounded = {"gap.distance": {"min": "49.9 mm", "max": "50.1 mm"}}
    assert osy.sensitivities(system, "fiber.coupling", {"gap.distance": "1 mm"}, bounded).deviation < 1e-4


def test_the_command_gives_a_ranking_and_a_yield(write, cli, tmp_path):
    flags = (
        "--tolerance",
        "lens.center.x=4um",
        "--tolerance",
        "lens.focal_length=1%",
        "--require",
        "fiber.coupling>0.95",
    )
    run = cli("sweep", write(text=FILE), *flags, "--compensator", "gap.distance", "--samples", 20, "-o", "out")
    assert run.returncode == 0 and "RMS effect" in run.stdout and "of 20" in run.stdout
    points, ranking, (found,) = (
        list(csv.DictReader((tmp_path / f"out/{name}.csv").open(encoding="utf-8")))
        for name in ("sweep", "sensitivities", "yield")
    )
    for row in points:
        assert int(row["passes"]) == (np.exp(-((float(row["offset of lens.center.x"]) / WAIST) ** 2)) > 0.95)
        assert float(row["compensator gap.distance"]) == approx(
            0.049987 + float(row["offset of lens.focal_length"]), abs=3e-5
        )
    truth = 2 * scipy.stats.norm.cdf(WAIST * np.sqrt(-np.log(0.95)) / 4e-6) - 1
    assert float(found["low"]) < truth < float(found["high"]) and ranking[0]["error"] == "lens.center.x"
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Which errors matter" in page and "Yield" in page


def test_python_writes_what_the_commands_write(write, cli, tmp_path):
    slm = "  slm: {type: slm, pixel_pitch: 8 um, pixels: 32, phase: {lens: {focal_length: $f}}}\n"
    path = write("edges:\n", slm + "edges:\n  - {from: laser, to: slm}\n")
    for command in ("sweep", "--vary", "f=7mm,9mm"), ("export",), ("run",):
        assert cli(command[0], path, *command[1:], "-o", "command").returncode == 0
    system, folder = osy.load(path), tmp_path / "python"
    rows = osy.sweep(system, {"f": ["7 mm", "9 mm"]}, output=folder).rows
    assert osy.export(system, folder) == [folder / "slm.png"] and osy.report(system, folder).exists()
    for name in "sweep.csv", "slm.png", "camera.png":
        assert (folder / name).read_bytes() == (tmp_path / "command" / name).read_bytes()
    assert osy.sweep(system, {"f": ["7 mm", "9 mm"]}, output=folder, resume=True).rows == rows
    assert system["lens"].focal_length == 8e-3


def test_the_progress_line_shows_the_loss_of_the_history(system, monkeypatch):
    monkeypatch.setattr("optisys.runtime.progress.QUIET_SECONDS", -1)
    said = []
    monkeypatch.setattr("optisys.runtime.progress.announce", said.append)
    history = osy.optimize(system, lambda result: 250 * result.metrics["fiber"]["power"], 1, variables=["laser.power"])
    assert [text.split()[-1] for text in said] == [f"{row['loss']:.5g}" for row in history]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: osy.sensitivities(s, "fiber.centroid", {"laser.power": 0.1}), "Pick one value"),
        (lambda s: osy.sensitivities(s, "fiber.copling", {"laser.power": 0.1}), "Did you mean 'coupling'"),
        (lambda s: osy.sensitivities(s, "fiber.coupling", ["laser.power"]), "errors such as"),
        (lambda s: osy.sweep(s, tolerances={"laser.power": 0.1}, require="fiber.coupling"), "needs a limit"),
        (lambda s: osy.sweep(s, tolerances={"laser.power": 0.1}, require="fiber.power > 2 mm"), "Check the unit"),
        (lambda s: osy.sweep(s), "give vary"),
        (lambda s: osy.report(3, "out"), "expected a System"),
    ],
)
def test_refusals(system, call, message):
    with pytest.raises(osy.OptisysError, match=message):
        call(system)
