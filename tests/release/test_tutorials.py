"""Each tutorial runs as a notebook, and its key numbers agree with closed forms or with independent computations."""

import re
import runpy
from pathlib import Path

import jupytext
import numpy as np
import pytest
from real_table_truths import tweezers_field
from real_tables import Tweezers, centered
from scipy.special import eval_jacobi, j0, j1, jv, sici
from truth import approx, array

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "docs" / "tutorials"
DRAW = runpy.run_path(str(FOLDER / "draw.py"))


def _first_bench(found):
    zero_order, w0 = j0(0.2) ** 2, 633e-9 * 20e-3 / (np.pi * 0.4e-3)
    assert array(found["metrics"]["width"]) == approx([4e-3, 4e-3], rel=5e-3)
    assert found["metrics"]["power"].item() == approx(1e-3 * zero_order, rel=2e-3)
    assert found["passed"] == approx(zero_order * (1 - np.exp(-(found["diameters"] ** 2) / (2 * w0**2))), abs=3e-3)


def _fibre(found):
    seidel = found["seidel"]
    assert found["n"] == approx(1.50065, abs=2e-5)  # Schott's Sellmeier formula for N-BK7
    assert array(found["scan"]) == approx([seidel(shift) for shift in found["shifts"]], abs=0.015)
    assert found["paraxial"] == approx(seidel(0), abs=0.015)
    best_shift = max(found["fine"], key=seidel)
    assert found["shift"] == approx(best_shift, abs=5e-6)
    assert found["best"] == approx(seidel(best_shift), abs=0.01)
    assert found["corrected"] == approx(1, abs=5e-3)
    assert found["knocked"] == approx(np.exp(-((2 / 5.2) ** 2)), abs=5e-3)


def _tweezers(found):
    """The thickest wall, against sums through the doublets and Debye's sum behind the objective."""
    assert found["lattice"]["uniformity"] > 0.999
    table = Tweezers(sites=10, has_doublets=True, cell=(1.4531, 3.5e-3 + found["excesses"][-1], 3.5e-3))
    x, y = (middle + centered(10, 5e-6) for middle in table.center)
    truth = 0.5 * abs(tweezers_field(table, x, y, array(found["system"]["slm"].phase))) ** 2
    assert array(found["walls"][-1]["intensities"]) == approx(truth, rel=0.02)
    depths = array(found["layers"].metrics["traps"]["depths"])
    assert depths / depths[0] == approx([1, 0.5] * 6, rel=5e-3)


def _oalqg(found):
    before, after = (found[name].metrics["atoms"] for name in ("before", "after"))
    x = array(found["x"][found["near"]])
    assert array(found["cut"]) == approx(np.sinc(512e-6 * x / (500e-9 * 5e-3)) ** 2, abs=0.02)
    # 25 of the 49 spots are on, and a disc holds less of a sinc² than the square around it.
    u = np.pi * 512e-6 * 10e-6 / (500e-9 * 5e-3)
    most = 25 / 49 * (2 / np.pi * (sici(2 * u)[0] - np.sin(u) ** 2 / u)) ** 2
    assert 0.7 * most < before["efficiency"] < most
    assert before["uniformity"] < 0.8 and after["uniformity"] > 0.96
    assert after["crosstalk_db"] < min(-53, before["crosstalk_db"] - 10)
    assert after["efficiency"] > 0.95 * before["efficiency"]


def _metalens(found):
    na = 50 / np.hypot(50, 200)
    v = 2 * np.pi * na * array(found["real"].grid.x)[41:] / 633e-9
    cut = array(found["real"].irradiance()[40])
    assert cut[41:] / cut[40] == approx((2 * j1(v) / v) ** 2, abs=0.01)
    rows = [line.split(",") for line in Path(found["table"]["file"]).read_text().splitlines() if line[0].isdigit()]
    diameters, _, amplitudes, _ = np.array(rows, dtype=float).T
    # Each pillar of the mask adds its amplitude to the peak, times the sinc of its cell toward the focus.
    drawn = 2e3 * np.sqrt(np.array([pillar.area() for pillar in found["pillars"]]) / np.pi)
    distances = np.hypot(np.hypot(*found["centres"].T), 200)
    steps = np.sinc(0.4 / 0.633 * found["centres"] / distances[:, None]).prod(1)
    assert found["relative_peak"] == approx((np.interp(drawn, diameters, amplitudes) * steps).mean() ** 2, abs=5e-3)
    assert found["defocused"] == approx(np.sinc(1 / 4) ** 2 / (1 + found["depth"] / 200e-6) ** 2, abs=0.015)
    cells = (np.arange(250) - 124.5) * 0.4
    assert len(drawn) == np.count_nonzero(np.hypot(cells, cells[:, None]) <= 50)
    # The mask is a lens: each pillar's phase, from its drawn area, makes up for its path to the focus.
    phases = np.interp(drawn, diameters, np.unwrap(np.array(rows, dtype=float)[:, 3]))
    assert abs(np.exp(1j * phases + 2j * np.pi * distances / 0.633).mean()) > 0.99


def _vortex_throughput(angle, charge, stop=0.9):
    """The power behind the Lyot stop, from the Zernike series of a tilt.

    The vortex turns the term (n, m) into (n, m + charge), or sends it outside the pupil if there is no such term.
    """
    s, rho = np.pi * angle, np.linspace(0, stop, 2001)[1:] - stop / 4000
    total = 0
    for m in range(-40, 41):
        k = abs(m + charge)
        radial = sum(
            2 * (n + 1) * jv(n + 1, s) / s * rho**k * eval_jacobi((n - k) // 2, k, 0, 1 - 2 * rho**2)
            for n in range(max(abs(m), k), 45, 2)
        )
        total += np.sum(radial**2 * 2 * rho) * stop / 2000
    return total


def _coronagraph(found):
    x = array(found["x"])
    r, ring = np.hypot(x, x[:, None]), array(found["ring"])
    assert ring[r < 4e-3].max() < 1e-3
    assert ring[r > 6.5e-3] == approx((5e-3 / r[r > 6.5e-3]) ** 4, abs=0.015)
    assert (found["masked"] - 1e-6 * found["planet"]).max() < 1e-9 * found["plain_star"].max()
    assert found["throughput"] == approx(_vortex_throughput(4, 2) / 0.9**2, abs=0.03)
    for charge, leak in found["leaks"].items():  # a few per cent miss the camera
        assert 0.9 < leak / _vortex_throughput(0.1, charge) < 1


def _network(found):
    flat, trained = array(found["flat_twins"]), array(found["trained_twins"])
    assert flat[0] == approx(flat[1], abs=1e-3 * flat.max())
    assert abs(trained[0] - trained[1]).max() > 0.2 * trained.max()
    assert found["errors"]["flat plate"] == approx(1 / np.sqrt(3), rel=0.1)
    assert found["errors"]["trained plate"] < 0.2


def _camera(found):
    assert found["errors"]["trained lens"] < 0.92 * found["errors"]["starting lens"]
    assert found["share"].item() == approx(3.44 / (28 + 3.44), abs=0.03)
    assert abs(found["red"] - found["blue"]) < 40e-6


def _fitting(found):
    errors = np.array(list(found["fit"].errors.values())[:8])
    assert abs((found["found"] - found["hidden"]) / errors).max() < 3.5 and errors.max() < 0.01
    assert found["before"] / found["perfect"] < 0.8 and float(found["after"] / found["perfect"]) == approx(1, abs=2e-3)


def _telescope(found):
    assert found["strehl"] == approx(abs(np.exp(4j * np.pi * found["pistons"] / 2e-6).mean()) ** 2, rel=0.02)
    assert found["loss"] == approx(17 / 18 * (4 * np.pi * 0.01) ** 2, rel=0.03)
    assert abs(found["left"] / found["errors"]).max() < 3.5 and found["left"].std() < 2e-9


@pytest.mark.parametrize("name", DRAW["NAMES"])
def test_a_tutorial_runs_and_its_numbers_are_right(name):
    """Its variables go to the function above that has its name. A sampling warning is an error."""
    found, figures = DRAW["run"](name)
    globals()[f"_{name}"](found)
    shown = re.findall(r"\]\(pictures/(.*?)\)", (FOLDER / f"{name}.md").read_text("utf-8"))
    assert shown == [f"{name}_{number + 1}.png" for number in range(len(figures))]


@pytest.mark.parametrize("name", DRAW["NAMES"])
def test_a_tutorial_is_a_listed_notebook(name):
    assert jupytext.read(FOLDER / f"{name}.md").metadata["kernelspec"]["name"] == "python3"
    assert f"({name}.md)" in (FOLDER / "index.md").read_text("utf-8")
    assert f"tutorials/{name}.md" in (ROOT / "mkdocs.yml").read_text("utf-8")


@pytest.mark.parametrize("page", sorted(FOLDER.glob("*.md")), ids=lambda path: path.name)
def test_a_tutorials_links_hold(page):
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (FOLDER / link).exists(), link
