"""Objectives, dipoles, deflectors and traps in files, reports, the optimiser and on other devices."""

import copy
import pickle

import numpy as np
import pytest
import torch
from benches import bench
from truth import approx, array, error

import optisys as osy
from optisys import elements as el

TRAPS = """
wavelength: 813 nm
nodes:
  laser: {type: gaussian, waist: 2 mm, polarization: x}
  aod:
    type: aod
    tones: [99.5 MHz, {frequency: 100.5 MHz, amplitude: 0.8, phase: 90 deg}]
    center_frequency: 100 MHz
    velocity: 650 m/s
  objective: {type: objective, focal_length: 8 mm, na: 0.5, cover: {material: N-BK7, thickness: 10 um}}
  end:
    type: trap_array
    sites: [2, 1]
    pitch: 10 um
    radius: 2 um
    quantization_axis: [1, 1, 0]
    targets: [1, 2]
    polarizability: 286 au
    mass: 88 u
edges: [{from: laser, to: aod}, {from: aod, to: objective}, {from: objective, to: end, distance: 0.5 um}]
"""
MOLECULES = """
wavelength: 680 nm
nodes:
  dyes: {type: dipole, orientation: [1, 0.5j, 1], power: [1 pW, 2 pW], center: [[0, 0], [1 um, 0, -0.1 um]]}
  objective: {type: objective, focal_length: 2 mm, na: 1.2, index: 1.518, reverse: true}
  tube: {type: thin_lens, focal_length: 200 mm}
  end: {type: camera, pixel_pitch: 20 um, pixels: 16}
edges:
  - {from: dyes, to: objective, distance: 20 nm, index: 1.333}
  - {from: objective, to: tube}
  - {from: tube, to: end, distance: 200 mm}
"""
each_file = pytest.mark.parametrize(
    ("text", "metric"), [(TRAPS, "frequencies"), (MOLECULES, "image")], ids=["traps", "dyes"]
)


@each_file
def test_a_file_a_pickle_and_a_copy_give_the_same(text, metric, write, tmp_path):
    system = osy.load(write(text=text))
    expected = system().metrics["end"][metric]
    system.save(tmp_path / "saved.yaml")
    for twin in (osy.load(tmp_path / "saved.yaml"), pickle.loads(pickle.dumps(system)), copy.deepcopy(system)):
        assert error(twin().metrics["end"][metric], expected) < 1e-9


@each_file
def test_single_precision_and_the_device(text, metric, write, device):
    expected = osy.load(write(text=text))().metrics["end"][metric]
    if device.type != "meta":
        found = osy.load(write(text=text), {"dtype": "complex64"}).to(device)().metrics["end"][metric]
        assert found.device.type == device.type and error(found.cpu(), expected) < 1e-4


@each_file
def test_the_commands(text, metric, write, cli, tmp_path):
    assert cli("check", write(text=text)).returncode == 0
    assert cli("run", write(text=text), "-o", "out", "--strict", "--verify").returncode == 0
    assert "what atoms feel" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_optimiser_balances_two_tones(write):
    system = osy.load(write(text=TRAPS), {"laser.polarization": None})
    osy.optimize(system, variables=["aod.tones.1.amplitude"], objectives=[{"maximize": "end.uniformity"}], steps=15)
    assert float(system["aod"].tones[1]["amplitude"]) == approx(2**0.5, rel=2e-3)


def test_the_ion_chain_has_a_beam_on_each_ion():
    metrics = osy.load("ion_chain", {"ions": 6})().metrics["ions"]
    waist, clipped = 729e-9 * 30e-3 / (np.pi * 4.5e-3), np.exp(-((10.5 / 4.5) ** 2))
    assert array(metrics["intensities"]) == approx(2 * 10e-3 / 6 / (np.pi * waist**2) * (1 - clipped) ** 2, rel=0.02)
    assert metrics["offsets"][..., :2].abs().max() < 1e-9


@pytest.mark.parametrize("grid", [None, osy.Grid(512, 2e-6)])
@pytest.mark.parametrize("extra", [{}, {"fill_factor": 0.81}, {"fill_factor": 0.81, "crosstalk": 1e-3}])
def test_unmodulated_light_makes_a_zero_order(extra, grid):
    blaze = np.tile(np.arange(48) * np.pi / 2, (48, 1))
    slm, spots = (
        el.SLM(20e-6, phase=blaze, unmodulated=0.04, **extra),
        el.SiteArray((2, 1), 125e-6, 60e-6, center=(62.5e-6, 0)),
    )
    system = bench(
        500e-9, el.Gaussian(0.16e-3), slm, el.Objective(20e-3, 0.05), (spots, grid and osy.Grid(160, 2.5e-6)), grid=grid
    )
    side = extra.get("fill_factor", 1) ** 0.5
    expected = [0.04, 0.96 * (side**2 * np.sinc(side / 4)) ** 2]
    assert array(system().metrics["end"]["site_powers"][0]) == approx(expected, rel=5e-3)


def test_a_fitted_model_leads_to_the_same_depths(monkeypatch):
    from optisys.elements.devices import design_paths

    models, fit = [], design_paths.fit_spot_model
    monkeypatch.setattr(design_paths, "_WORTH_A_MODEL", 0)
    monkeypatch.setattr(design_paths, "fit_spot_model", lambda *given: models.append(fit(*given)) or models[-1])
    for depth in (0.0, 60e-6):
        z = depth * torch.rand(144, generator=torch.Generator().manual_seed(0)).double()
        points = torch.cat([torch.cartesian_prod(*[torch.arange(12).double() - 5.3] * 2) * 12e-6, z[:, None]], 1)
        slm = el.SLM(10e-6, (200, 161), phase={"wgs": {"through": "end"}})
        parts = el.Gaussian(0.5e-3), slm, el.Objective(4e-3, 0.3), el.TrapArray(points, radius=2e-6)
        metrics = bench(813e-9, *parts)().metrics["end"]
        assert metrics["uniformity"] > 0.999 and (depth or metrics["efficiency"] > 0.55)
    assert models[0] is not None and models[1] is None


@pytest.mark.parametrize("grid", [None, osy.Grid(64, 2e-5)])
def test_unmodulated_light_on_a_flat_phase_warns_of_its_power(grid):
    system = bench(500e-9, el.Gaussian(0.16e-3), el.SLM(20e-6, 48, unmodulated=0.04), 0.01, el.Detector(), grid=grid)
    with pytest.warns(osy.SamplingWarning, match="power wrong by about 39 %") as said:
        assert system().metrics["end"]["power"] == approx(1.39, 5e-3)
    assert sum(item.category is osy.SamplingWarning for item in said) == 1
