"""`optisys atoms`, against thin-film theory and against the values of a second solver, fmmax."""

import shlex
import sys
import textwrap

import numpy as np
import pytest
import tmm
from truth import approx

import optisys as osy
from optisys.runtime import registry

TITANIA = "--period 400nm --height 650nm --wavelength 633nm --pillar 2.4 --substrate 1.46"
SILICON = "--period 700nm --height 900nm --wavelength 1550nm --pillar 3.48 --substrate 1.444"
BUNDLED = registry.system_path("oalqg").parent / "titania_pillars.csv"


@pytest.fixture
def atoms(cli, tmp_path):
    """Run the command. A flag that is given twice has its last value. The run gains its table's rows."""

    def atoms(flags):
        run = cli("atoms", *shlex.split(flags))
        run.rows = rows_of(tmp_path / "pillars.csv") if (tmp_path / "pillars.csv").exists() else None
        return run

    return atoms


def rows_of(path):
    return np.genfromtxt([line for line in path.read_text().splitlines() if line[0] != "#"], delimiter=",", names=True)


def values_of(rows, entry=""):
    return rows[f"amplitude{entry}"] * np.exp(1j * rows[f"phase{entry}_rad"])


def film(indices, thickness, wavelength):
    found = tmm.coh_tmm("s", indices, [np.inf, thickness, np.inf], 0, wavelength)
    return np.sqrt(found["T"]) * np.exp(1j * np.angle(found["t"]))


@pytest.mark.parametrize(("pillar", "index"), [("2.4", 2.4), ("3.9+0.1j", 3.9 + 0.1j)])
def test_a_full_cell_and_an_empty_one_are_uniform_films(atoms, pillar, index):
    """The wavelength of 300 nm is the period, where a first order in vacuum would be at its cut-off."""
    run = atoms(
        f"--period 0.3um --height 200nm --wavelength 633nm,300nm --pillar {pillar} --surrounding 1.33 "
        "--width 0,300nm --length 0:300nm:2 --orders 4"
    )
    silica = {633: 1.45701, 300: 1.48779}  # Malitson's
    assert run.returncode == 0 and len(run.rows) == 8
    for row in run.rows:
        wavelength, is_full = row["wavelength_nm"], row["width_nm"] * row["length_nm"] > 0
        truth = film([silica[wavelength], index if is_full else 1.33, 1.33], 200, wavelength)
        assert max(abs(values_of(row, entry) - truth) for entry in ("_xx", "_yy")) < 2e-5


@pytest.mark.parametrize(
    ("flags", "transmittance", "phase"),
    [
        (f"{TITANIA} --period 350nm --height 600nm --diameter 220nm,221nm", 0.958, -2.818),
        (f"{SILICON} --diameter 400nm,401nm", 0.971, 2.409),
    ],
)
def test_a_round_pillar_agrees_with_a_second_solver(atoms, flags, transmittance, phase):
    run = atoms(flags)
    assert run.rows["amplitude"][0] ** 2 == approx(transmittance, abs=0.002)
    assert run.rows["phase_rad"][0] == approx(phase, abs=0.01)
    assert run.stderr == "" and "from 5 to 10 Fourier orders" in run.stdout


def test_the_printed_keys_give_an_element_the_second_solvers_jones_matrix(atoms, write, tmp_path):
    run = atoms(f"{SILICON} --shape rectangle --width 200nm,210nm --length 340nm,350nm --orders 6 -o 'a: b/t.csv'")
    keys = textwrap.indent(run.stdout.split("\n\n")[1], "    ")
    np.save(tmp_path / "sizes.npy", np.array([200e-9, 350e-9])[:, None, None] * np.ones((64, 64)))
    text = (
        "wavelength: 1550 nm\ngrid: {samples: 64, pitch: 700 nm}\n"
        "nodes:\n  light: {type: gaussian, waist: 6 um, polarization: left}\n"
        f"  atoms:\n    type: pillar_metasurface\n    pillars: {{file: sizes.npy}}\n{keys}"
        "edges:\n  - {from: light, to: atoms}\n"
    )
    result = osy.load(write(text=text))()
    found = (result["atoms"].e / result["light"].e)[:2, 32, 32].numpy()
    assert abs(found - np.array([0.9977, 0.9845]) * np.exp([-1.821j, -0.081j])).max() < 0.02


def test_the_bundled_table_is_what_its_first_line_computes(atoms):
    bundled, flags = rows_of(BUNDLED), BUNDLED.read_text().splitlines()[0].split("optisys atoms")[1]
    again = atoms(f"{flags} --diameter 170nm,320nm").rows
    assert abs(values_of(again) - values_of(bundled[[11, 26]])).max() < 3e-5
    assert abs(again["phase_rad"] - [1.844, 0.592]).max() < 0.05  # fmmax's
    phases = np.unwrap(bundled["phase_rad"])
    assert np.diff(phases).min() > 0 and np.ptp(phases) > 2 * np.pi and bundled["amplitude"].min() ** 2 > 0.9


def test_the_report_is_the_change_from_half_the_orders_and_a_resonance_warns(atoms):
    flags = f"{TITANIA} --height 900nm --diameter 100nm,300nm"
    coarse, run = atoms(f"{flags} --orders 3").rows, atoms(f"{flags} --orders 6")
    change = abs(run.rows["amplitude"] - coarse["amplitude"])[1], np.angle(values_of(run.rows) / values_of(coarse))[1]
    printed = [line.split("largest ")[1] for line in run.stdout.splitlines() if "largest" in line]
    assert [float(line.split()[0]) for line in printed] == approx(list(map(abs, change)), abs=1e-4)
    assert all("at diameter 300 nm" in line for line in printed)
    assert "1 of 2 rows have not converged" in run.stderr and "--orders 12" in run.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--period 450nm", "in the substrate at wavelengths up to 633 nm"),
        ("--period 450nm", "--period below 433.6 nm"),
        ("--surrounding 1.6", "in the surrounding medium"),
        ("--diameter 100nm,110nm,180nm", "diameter 110 nm, wavelength 633 nm to the diameter 180 nm"),
        ("--wavelength 633nm,900nm", "use the table only at its own wavelengths"),
    ],
)
def test_a_doubtful_table_is_written_with_a_warning(atoms, flags, words):
    run = atoms(f"{TITANIA} --diameter 100nm,110nm --orders 4 {flags}")
    assert run.returncode == 0 and run.rows is not None and words in run.stderr


def test_a_phase_that_only_wraps_is_no_jump(atoms):
    run = atoms(f"{TITANIA} --diameter 190nm,202nm --orders 6")
    assert np.ptp(run.rows["phase_rad"]) > 5 and run.stderr == ""


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--period 400", "--period: '400' has no unit"),
        ("--period 400um", "Check the units of --period"),
        ("--height 0nm", "--height: expected a length above zero"),
        ("--height 3deg", "--height: expected a length"),
        ("--wavelength 633", "--wavelength: a bare 633"),
        ("--diameter 100:300nm:5", "'100' has no unit"),
        ("--diameter 100nm:300nm:10nm", "start:stop:count"),
        ("--diameter 100nm:300nm:999999999999", "past the limit"),
        ("--diameter=-1nm,100nm", "negative"),
        ("--diameter 100nm,0.1um", "two sizes or more"),
        ("--diameter 100nm,410nm", "does not fit"),
        ("--width 100nm,200nm", "a --diameter alone"),
        ("--shape rectangle", "a --width and a --length"),
        ("--shape rect", "Did you mean 'rectangle'"),
        ("--pillar cheese", "--pillar: unknown material"),
        ("--pillar silicon", "Give its index there as a number"),
        ("--pillar 2.4-0.1j", "positive k"),
        ("--substrate 1.5+0.1j", "only the pillars may absorb"),
        ("--orders 1", "from 2 to 24"),
        ("-o pillars.txt", "a CSV file"),
    ],
)
def test_bad_input_names_its_fix_and_writes_nothing(atoms, tmp_path, flags, words):
    run = atoms(f"{TITANIA} --diameter 100nm,110nm {flags}")
    assert run.returncode == 2 and words in run.stderr and not list(tmp_path.iterdir())


def test_a_row_with_no_solution_leaves_the_old_table(atoms, tmp_path, monkeypatch):
    flags = f"{TITANIA} --diameter 100nm,110nm --orders 2"
    atoms(flags)
    before = (tmp_path / "pillars.csv").read_bytes()
    monkeypatch.setattr(np.linalg, "eig", lambda matrix: np.linalg.inv(0 * matrix))
    run = atoms(flags)
    assert run.returncode == 1 and "no solution at diameter 100 nm" in run.stderr
    assert (tmp_path / "pillars.csv").read_bytes() == before


def test_a_missing_solver_is_named(atoms, monkeypatch):
    monkeypatch.setitem(sys.modules, "meent", None)
    run = atoms(f"{TITANIA} --diameter 100nm,110nm")
    assert run.returncode == 2 and "pip install meent" in run.stderr


def test_oblique_light_on_a_full_cell_meets_a_uniform_film(atoms):
    run = atoms(f"{TITANIA} --width 0,400nm --length 0,400nm --incidence 0deg,35deg --orders 3")
    for row in run.rows[run.rows["width_nm"] * run.rows["length_nm"] > 0]:
        inside = np.arcsin(np.sin(np.radians(row["incidence_deg"])) / 1.46)
        for entry, state in (("_xx", "p"), ("_yy", "s")):
            found = tmm.coh_tmm(state, [1.46, 2.4, 1], [np.inf, 650, np.inf], inside, 633)
            assert abs(values_of(row, entry) - np.sqrt(found["T"]) * np.exp(1j * np.angle(found["t"]))) < 2e-5
    assert len(run.rows) == 8 and "incidence: {column: incidence_deg, unit: deg}" in run.stdout


def test_nearly_normal_light_agrees_with_normal_light(atoms):
    """The two are solved in different bases."""
    rows = atoms(f"{TITANIA} --width 120nm,200nm --length 150nm,250nm --incidence 0deg,0.01deg --orders 4").rows
    for entry in ("_xx", "_yy"):
        assert abs(np.diff(values_of(rows, entry).reshape(-1, 2))).max() < 1e-4
