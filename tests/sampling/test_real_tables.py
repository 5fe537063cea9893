"""Tables at the size that laboratories build them, and set-ups that must answer with no needless warning."""

import math

import numpy as np
import pytest
import torch
from benches import bench, gauss, line_truth, round_error, round_step, to_spectrum
from real_table_truths import oalqg_field, tweezers_field
from real_tables import InchOALQG, Tweezers
from truth import error

import optisys as osy
from optisys import elements as el

pytestmark = pytest.mark.usefixtures("cartesian")

WAVELENGTH = 633e-9
BEHIND_A_CELL = Tweezers(cell=(1.4531, 3.5e-3, 3.4e-3))


def largest(system):
    return max(math.prod(step.source.shape) for step in system.plan().steps)


@pytest.mark.parametrize(
    ("table", "truth"), [(InchOALQG(), oalqg_field), (Tweezers(), tweezers_field), (BEHIND_A_CELL, tweezers_field)]
)
def test_a_real_table_is_within_the_tolerance(table, truth):
    view = table.view(31)
    system = table.system(view=view)
    found = error(system()["end"], truth(table, view.x.numpy(), view.y.numpy()))
    assert found < 1e-3 and found / 2 < system.plan().steps[-1].error and largest(system) < 1500**2


def test_a_small_block_gets_samples_of_its_own():
    """By Babinet's principle, the light behind it is the beam's less that of a hole."""
    waist, radius, z = 1e-3, 2e-5, 0.05
    system = bench(WAVELENGTH, el.Gaussian(waist), el.Annulus(2 * radius), z, el.Detector(1e-3), tolerance=1e-5)

    def truth(radii):
        r, weights = gauss(radius, 4.5 * waist, 900)
        beam = np.exp(-((r / waist) ** 2)) * (2 / np.pi) ** 0.5 / waist
        return round_step(beam, r, weights, z, radii, WAVELENGTH, 400)

    assert round_error(system()["end"], truth, 20) < 1e-5 and system._planned()[0].nodes["1"].sampling.patch


def test_two_detectors_in_a_row_behind_an_aperture():
    parts = el.Gaussian(1e-3), el.Aperture("circle", 2e-3), 0.05, el.Detector(3e-3), 0.05, el.Detector(3e-3)
    system, (r, weights) = bench(WAVELENGTH, *parts), gauss(0, 1e-3, 150)
    result, beam = system(), np.exp(-((r / 1e-3) ** 2)) * (2 / np.pi) ** 0.5 / 1e-3
    for name, z in (("2", 0.05), ("end", 0.1)):
        assert (
            round_error(result[name], lambda radii, z=z: round_step(beam, r, weights, z, radii, WAVELENGTH, 300), 40)
            < 1e-3
        )
    assert largest(system) < 700**2


def pixels(count, pitch, seed=0):
    """An SLM with a separable phase, and its pieces along x and y."""
    rows, ends = np.random.default_rng(seed).uniform(0, 1, (2, count)), (np.arange(count + 1) - count / 2) * pitch
    pieces = [("pieces", list(zip(ends[:-1], ends[1:], np.exp(1j * row), strict=True))) for row in rows]
    return el.SLM(pitch, phase=torch.tensor(rows[0] + rows[1][:, None])), pieces


def test_an_slm_imaged_by_lenses_with_no_rims():
    (slm, pieces), lenses = pixels(64, 32e-6), [el.ThinLens(0.1, profile="parabolic") for _ in range(2)]
    parts = el.Gaussian(1e-3), slm, 0.1, lenses[0], 0.2, lenses[1], 0.15, (el.Detector(), osy.Grid(15, 6e-5))
    field = bench(WAVELENGTH, *parts, method="fresnel")()["end"]
    steps = ("space", 0.1), ("lens", 0.1, 0), ("space", 0.2), ("lens", 0.1, 0), ("space", 0.15)
    x, y = (
        line_truth([("gaussian", 1e-3, 0), row, *steps], at.numpy(), WAVELENGTH)
        for row, at in zip(pieces, (field.grid.x, field.grid.y), strict=True)
    )
    delay = np.exp(2j * np.pi * sum(np.fmod(z, WAVELENGTH) for z in (0.1, 0.2, 0.15)) / WAVELENGTH)
    assert error(field.data, np.outer(y, x) * delay * (2 / np.pi) ** 0.5 / 1e-3) < 1e-3


def test_a_refusals_remedy_works(monkeypatch):
    monkeypatch.setattr("optisys.sampling.tuning.MOST_SAMPLES", 200**2)

    def lattice(window):
        system = osy.System(WAVELENGTH).add("end", el.Detector(window))
        for name, tilt in (("left", -0.05), ("right", 0.05)):
            system.add(name, el.Gaussian(1e-3, tilt=(tilt, tilt))).connect(name, "end", 1e-3)
        return system

    with pytest.raises(
        osy.plugin.ResourceError, match=r"node 'end'.*light that matters.*windows, of at most"
    ) as refusal:
        lattice(4e-3)()
    size = str(refusal.value).split("at most ")[1].split(" at ")[0]
    assert float(lattice(size)().metrics["end"]["power"]) > 0


def test_a_long_run_says_how_long_before_it_starts(monkeypatch, capsys):
    system = bench(WAVELENGTH, el.Gaussian(1e-3), 0.1, el.Detector())
    system()
    assert not capsys.readouterr().err and 0 < system.plan().seconds < 0.1
    monkeypatch.setattr("optisys.execution.runner.QUIET_SECONDS", system.plan().seconds / 2)
    system()
    assert "this run should take about" in capsys.readouterr().err


def test_an_expander_whose_lens_is_filled():
    """The rim lies at 1.3 radii of the beam."""
    lenses = el.ThinLens(0.02, profile="parabolic"), el.ThinLens(0.2, diameter=0.0254, profile="parabolic")
    parts = el.Gaussian(1e-3), lenses[0], 0.22, lenses[1], 3.0, el.Detector(2e-3)
    found, k = bench(WAVELENGTH, *parts, method="fresnel")()["end"], 2 * np.pi / WAVELENGTH
    (r, weights), before = gauss(0, 0.0127, 100), 1 / (2j / (k * 1e-6) - 1 / 0.02)
    beam = (2 / np.pi) ** 0.5 / 1e-3 * before / (before + 0.22) * np.exp(0.5j * k * r**2 * (1 / (before + 0.22) - 5))

    def truth(radii):
        path = radii**2 / 6 + np.fmod(0.22, WAVELENGTH) + np.fmod(3.0, WAVELENGTH)
        spectrum = to_spectrum(beam * np.exp(1j * k * r**2 / 6), r, weights, radii / 3, WAVELENGTH)
        return spectrum * np.exp(1j * k * path) / (3j * WAVELENGTH)

    assert round_error(found, truth) < 1e-3
