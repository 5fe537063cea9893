"""Arithmetic in any value, photon energies, and far fields in angles."""

import os
import subprocess
import sys

import numpy as np
import pytest
from truth import approx

import optisys as osy
from optisys import elements as el

ARCSEC = np.pi / 180 / 3600
TELESCOPE = """\
wavelength: 500 nm
parameters: {pixel: 0.02 arcsec}
nodes:
  star: {type: flat_top, shape: circle, size: 1 m}
  focus: DETECTOR
edges:
  - {from: star, to: focus, distance: 20 m, method: fraunhofer, focal_length: 20 m}
"""


def test_arithmetic_needs_no_parameter(write):
    system = osy.load(write("{samples: 64, pitch: 4 um}", "{samples: 2 * 32, pitch: 0.256 mm / 64}"))
    assert system.grid == osy.Grid(64, 4e-6) and osy.Grid("128 / 2", "(1 mm - 744 um) / 64").size[0] == approx(256e-6)
    assert el.SLM("8 um", levels="2 * 4").levels == 8 and el.PlaneWave(irradiance="2 mW/cm^2").irradiance == 20
    with pytest.raises(osy.OptisysError, match="expected a length"):
        osy.Grid(4, "1 / 2 mm")


def test_a_wavelength_may_be_a_photons_energy():
    assert osy.System(["12.398 keV", "2 eV"]).wavelength.tolist() == approx([1.00003e-10, 619.921e-9], rel=1e-5)
    with pytest.raises(osy.OptisysError, match="above zero"):
        osy.System("0 eV")


@pytest.mark.parametrize(
    "detector",
    [
        "{type: detector, grid: {samples: 31, pitch: 0.02 arcsec}}",
        "{type: detector, window: 31 * $pixel}",
        "{type: camera, pixel_pitch: $pixel, pixels: 31}",
    ],
)
def test_a_far_field_in_angles(write, detector, tmp_path):
    system = osy.load(write("DETECTOR", detector, text=TELESCOPE))
    system.save(tmp_path / "saved.yaml")
    for found in (system, osy.load(tmp_path / "saved.yaml")):
        assert found()["focus"].grid.size[0] == approx(0.62 * ARCSEC * 20, rel=1e-9)


def test_an_angle_is_refused_where_its_scale_is_in_doubt():
    with pytest.raises(osy.OptisysError, match="effective focal length"):
        osy.load("hubble", {"focus.window": "1 arcsec"})
    size = osy.load("hubble", {"focus.window": "1 arcsec * 57.49 m"})["focus"].window["size"]
    assert size[0] == approx(57.49 * ARCSEC, rel=1e-12)
    with pytest.raises(osy.OptisysError, match="multiply it by the focal length"):
        el.Detector("1 arcsec")


def test_a_console_with_few_symbols(write):
    run = subprocess.run(
        [sys.executable, "-m", "optisys", "check", write()],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert run.returncode == 0 and "lens -> camera" in run.stdout.decode("cp1252")


@pytest.mark.parametrize("text", ["45 kW/m2", "4.5 W/cm2", "45mW/mm2", "45 kW/m²"])
def test_an_area_may_be_written_with_a_plain_2(text):
    assert osy.elements.PlaneWave(irradiance=text).irradiance == 45e3
