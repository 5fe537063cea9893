"""A camera's filters and electronics, against their definitions."""

import numpy as np
import pytest
import torch
from truth import approx, chain

import optisys as osy
from optisys import elements as el
from optisys.reporting.colour import srgb

LINES, PHOTON = [450e-9, 550e-9, 650e-9], 6.62607015e-34 * 299792458
CURVES = {"A": [["400 nm", 0.0], ["700 nm", 0.6]], "B": [["400 nm", 0.5], ["700 nm", 0.5]]}


def read(wavelength=LINES, irradiance=1e-4, pixels=4, **camera):
    """Each pixel gets 1e-14 W."""
    weights = {"weights": [1, 2, 1]} if wavelength is LINES else {}
    parts = el.PlaneWave(irradiance=irradiance), el.Camera(1e-5, **{"exposure": 0.1} | camera)
    system = chain(*parts, grid=osy.Grid(pixels, 1e-5), wavelength=wavelength, **weights)
    return system, system().metrics["1"]


PHOTONS = 1e-15 * np.array([0.25, 0.5, 0.25]) * LINES / PHOTON


def test_responses_and_a_mosaic(tmp_path):
    a, b = PHOTONS @ [0.1, 0.3, 0.5], PHOTONS.sum() / 2
    assert read(responses=CURVES)[1]["electrons"][:, 0, 0] == approx([a, b])
    (tmp_path / "a.csv").write_text("700,0.6\n400,0\n")
    system, metrics = read(
        responses=CURVES | {"A": {"file": tmp_path / "a.csv"}}, mosaic=[["A", "B", "B"]], quantum_efficiency=0.5
    )
    assert metrics["electrons"][1] == approx(np.array([a, b, b, a]) / 2)
    system.save(tmp_path / "saved.yaml")
    assert osy.load(tmp_path / "saved.yaml")().metrics["1"]["electrons"] == approx(metrics["electrons"])
    assert read(mosaic="RGGB")[1]["electrons"][:2, :2].flatten() == approx(PHOTONS[[2, 1, 1, 0]])


def test_dark_current_saturation_and_counts():
    mean = PHOTONS.sum() + 50
    metrics = read(dark_current=500, gain=2.0, offset=100)[1]
    assert float(metrics["electrons"][0, 0]) == approx(mean) and float(metrics["counts"][0, 0]) == approx(
        mean / 2 + 100
    )
    assert read(full_well=1000, seed=1)[1]["electrons"].unique() == 1000
    assert read(gain=1.0, bits=8)[1]["counts"].unique() == 255


def test_fresh_noise_differs_at_each_call_and_follows_torchs_seed():
    system, first = read(pixels=128, seed="fresh", read_noise=30, dark_current=1e4, gain=4.0, bits=16)
    assert float(first["electrons"].var()) == approx(PHOTONS.sum() + 1000 + 900, rel=0.05)
    assert torch.equal(first["counts"], first["counts"].round())
    draws = [(torch.manual_seed(seed), system().metrics["1"]["counts"])[1] for seed in (1, 1, 2)]
    assert torch.equal(draws[0], draws[1]) and not torch.equal(draws[0], draws[2])


def test_read_noise_with_no_seed_adds_none():
    assert read(read_noise=5)[1]["electrons"] == approx(np.full((4, 4), PHOTONS.sum()))


def test_srgb_shows_lines_in_their_hues_and_their_sum_as_white():
    pixels = torch.cat([torch.eye(3), torch.ones(3, 1)], 1).double()[:, None]
    levels = srgb(pixels, torch.tensor([465e-9, 540e-9, 620e-9]).double(), torch.full((3,), 1 / 3).double())[0]
    assert levels[:3].argmax(-1).tolist() == [2, 1, 0] and float(levels[3].max() - levels[3].min()) < 1e-9


@pytest.mark.parametrize(
    ("camera", "message"),
    [
        ({"responses": {"A": [["500 nm", 0.1], ["700 nm", 0.6]]}}, "there is light at 450 nm"),
        ({"responses": {"A": [[500e-9, 60]]}}, "from 0 to 1"),
        ({"responses": CURVES, "mosaic": "RGGB"}, "there is no response"),
        ({"mosaic": "RGB"}, "four letters"),
        ({"bits": 8}, "need a gain"),
        ({"gain": 2, "exposure": None}, "need an exposure"),
    ],
)
def test_refusals(camera, message):
    with pytest.raises(osy.OptisysError, match=message):
        read(**camera)
