import csv
import json
import re
import socket
import subprocess
import sys

import numpy as np
import pytest
import torch
from truth import approx

import optisys as osy
from optisys.reporting.metric_text import metric_texts

BLOCK = """
optimize:
  variables: {lens.phase: {}, gap.distance: {min: 3.5 mm}}
  scenarios: [{waist: 30 um}, {waist: 35 um}, {waist: 40 um}]
  objectives: [{maximize: camera.peak}]
  steps: 8
"""


@pytest.fixture
def design(write):
    return write("thin_lens, focal_length: $f", "metasurface", BLOCK)


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def on_two_ranks(folder, *arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    subprocess.run(
        [sys.executable, *launch, "-m", "optisys", *map(str, arguments)], cwd=folder, check=True, timeout=200
    )


def test_run_writes_fields_metrics_and_a_self_contained_report(cli, write, tmp_path):
    run = cli("run", write(), "-o", "out", "--set", "f=9mm", "--set", "gap.side_view=12", "--verify", "--strict")
    assert run.returncode == 0 and "measured error" in run.stdout
    expected, saved = osy.load(write(), {"f": "9 mm"})(), np.load(tmp_path / "out" / "camera.npz")
    assert np.array_equal(saved["field"], expected["camera"].data) and np.array_equal(
        saved["x"], expected["camera"].grid.x
    )
    assert json.loads((tmp_path / "out" / "metrics.json").read_text()) == {
        "camera": {key: value.tolist() for key, value in expected.metrics["camera"].items()}
    }
    assert json.loads((tmp_path / "out" / "run.json").read_text())["steps"][1]["measured_error"] < 1e-6
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<svg" in page and "Side view" in page and "measured error" in page
    assert {source[:5] for source in re.findall(r'(?:src|href)="([^"]*)"', page)} == {"data:"}


@pytest.mark.parametrize(
    "settings",
    [
        ["laser.polarization=left", "wavelength=[500 nm, 510 nm]"],
        ["grid.samples=[64, 1]"],
        ["camera.grid={x: [-9 um, 0, 2 um], y: [0, 1 um, 5 um]}"],
        ["camera.grid.samples=1", "dtype=complex64"],
        ["camera.type=camera", "camera.pixel_pitch=9 um", "wavelength=[500 nm, 510 nm]", "weights=[1, 2]"],
        ["laser.type=gaussian_schell", "laser.coherence_length=80 um"],
    ],
)
def test_every_kind_of_light_gets_a_report(cli, write, tmp_path, settings):
    run = cli("run", write(), *(part for setting in settings for part in ("--set", setting)))
    assert run.returncode == 0, run.stderr
    assert ("e" if "polarization" in settings[0] else "field") in np.load(
        tmp_path / "results" / "system" / "camera.npz"
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "f=3 deg"], "line 7.*expected a length"),
        (["--set", "f"], "NAME=VALUE"),
        (["--set", "gap.method=easm", "--set", "gap.distance=1 um"], "edge 'gap'.*z_min"),
        (["--set", "f=0.4 mm", "--strict"], "node 'lens'.*under-sampled"),
        (["--set", "grid.samples=2000000"], "TB"),
        (["--device", "cuda:99"], "--device cpu"),
    ],
)
def test_a_failed_run_says_why_and_leaves_earlier_results(cli, write, tmp_path, arguments, words):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "metrics.json").write_text("earlier")
    run = cli("run", write(), "-o", "out", *arguments)
    assert run.returncode == 2 and re.search(words, run.stderr) and run.stderr.count("\n") == 1
    assert contents(tmp_path / "out") == {"metrics.json": b"earlier"}


def test_results_are_written_whole_or_not_at_all(cli, write, tmp_path):
    (tmp_path / "out" / "report.html").mkdir(parents=True)
    (tmp_path / "out" / "metrics.json").write_text("earlier")
    assert cli("run", write(), "-o", "out").returncode == 2
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["metrics.json", "report.html"]
    assert (tmp_path / "out" / "metrics.json").read_text() == "earlier"


def test_a_users_text_stays_text(cli, write, tmp_path):
    path = write("camera", '"=<b>$^$[red]"', "description: <script>x</script>")
    assert "=<b>$^$[red]" in cli("run", path, "-o", "out").stdout
    assert cli("sweep", path, "-o", "swept", "--vary", "f=8mm,9mm").returncode == 0
    for folder in ("out", "swept"):
        assert not re.search("<script>|<b>\\$", (tmp_path / folder / "report.html").read_text("utf-8"))
    assert not any(name.startswith("=") for name in rows_of(tmp_path / "swept" / "sweep.csv")[0])


def test_check_plans_without_running(cli, write):
    run = cli("check", write("samples: 64, pitch: 4 um", "samples: 3000, pitch: 0.1 um"))
    assert run.returncode == 0 and re.search(r"gap.*4 mm +fast_rs +≤ 1e-06 +\S+ [kM]B", run.stdout)
    assert re.search(r"lens +thin_lens.*needs 1 % of the grid's bandwidth", run.stdout)
    assert "node 'lens'" in cli("check", write(), "--set", "f=0.4 mm").stderr
    assert cli("check", write(), "--set", "f=0.4 mm", "--strict").returncode == 2


def test_list_new_and_schema(cli, tmp_path):
    assert all(name in cli("list").stdout for name in ("oalqg", "site_array", "fast_rs"))
    assert json.loads(cli("schema").stdout)["required"] == ["wavelength", "nodes"]
    assert cli("new", "hologram").returncode == 0 and (tmp_path / "hologram.png").exists()
    assert cli("check", "hologram.yaml").returncode == 0
    assert "exists already" in cli("new", "hologram").stderr


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_does_not_load_torch(flag):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "optisys", flag], capture_output=True, text=True, check=True
    )
    assert "optisys" in run.stdout and not re.search(r"\| +torch$", run.stderr, re.MULTILINE)


def test_optimize_writes_a_system_that_runs_to_its_figures(cli, design, tmp_path):
    assert cli("optimize", design, "-o", "out").returncode == 0
    history = rows_of(tmp_path / "out" / "history.csv")
    peak = float(osy.load(tmp_path / "out" / "system.yaml")().metrics["camera"]["peak"])
    assert peak == approx(float(history[-1]["maximize camera.peak (waist=40 um)"]), rel=1e-9)
    assert peak > 3 * float(history[0]["maximize camera.peak (waist=40 um)"])
    assert "before and after" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_optimize_lists_its_variables_with_their_units(cli, write):
    block = "optimize: {variables: [f], objectives: [{maximize: camera.peak}], steps: 1}\n"
    run = cli("optimize", write(extra=block), "-o", "out")
    assert re.search(r"\bf\W+8 mm\W+[\d.]+ mm", run.stdout), run.stdout


def test_a_killed_run_and_two_ranks_give_the_single_result(cli, design, tmp_path):
    assert cli("optimize", design, "-o", "single").returncode == 0
    process = subprocess.Popen(
        [sys.executable, "-m", "optisys", "optimize", design, "-o", "killed"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    )
    with process:
        next(line for line in process.stderr if line.startswith("step 3"))
        process.kill()
    assert not (tmp_path / "killed" / "system.yaml").exists()
    assert cli("optimize", design, "-o", "killed", "--resume").returncode == 0
    on_two_ranks(tmp_path, "optimize", design, "-o", "ranks")
    single, *others = (
        osy.load(tmp_path / name / "system.yaml")["lens"].phase for name in ("single", "killed", "ranks")
    )
    assert all(torch.allclose(other, single, rtol=0, atol=1e-8) for other in others)


def test_a_sweep_is_its_runs_and_resumes_and_shares_among_ranks(cli, write, tmp_path):
    arguments = ["sweep", write(), "--vary", "f=6mm:8mm:3", "--vary", "gap.method=auto,rs"]
    assert cli(*arguments, "-o", "single").returncode == 0
    rows = rows_of(tmp_path / "single" / "sweep.csv")
    assert [(row["f"], row["gap.method"]) for row in rows[2:4]] == [("0.007", "auto"), ("0.007", "rs")]
    assert float(rows[2]["camera.peak"]) == float(osy.load(write(), {"f": "7 mm"})().metrics["camera"]["peak"])

    journal = (tmp_path / "single" / "sweep.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "cut").mkdir()
    (tmp_path / "cut" / "sweep.jsonl").write_text(
        "".join(journal[:3]).replace('"note": ""', '"note": "kept"', 1) + journal[3][:20]
    )
    assert "--resume" in cli(*arguments, "-o", "cut").stderr
    assert cli(*arguments, "-o", "cut", "--resume").returncode == 0
    assert rows_of(tmp_path / "cut" / "sweep.csv") == [rows[0] | {"note": "kept"}, *rows[1:]]

    on_two_ranks(tmp_path, *arguments, "-o", "ranks")
    assert [float(row["camera.peak"]) for row in rows_of(tmp_path / "ranks" / "sweep.csv")] == approx(
        [float(row["camera.peak"]) for row in rows], rel=1e-12
    )


def test_a_sweep_of_tolerances(cli, write, tmp_path):
    assert cli("sweep", write(), "--tolerance", "lens.center.x=4um", "--samples", 40, "-o", "out").returncode == 0
    offsets, centroids = np.array(
        [
            [row["offset of lens.center.x"], row["camera.centroid[0]"]]
            for row in rows_of(tmp_path / "out" / "sweep.csv")
        ],
        float,
    ).T
    assert offsets.std() == approx(4e-6, rel=0.3) and centroids == approx(offsets / 2, abs=2e-9)
    assert (
        "limits of 1 to 100000"
        in cli("sweep", write(), "--vary", "f=1mm:2mm:1000", "--vary", "waist=1um:2um:1000").stderr
    )


def test_a_point_that_cannot_run_gets_a_note(cli, write, tmp_path):
    assert cli("sweep", write(), "--vary", "lens.focal_length=-8mm:8mm:3", "-o", "out").returncode == 0
    assert ["other than zero" in row["note"] for row in rows_of(tmp_path / "out" / "sweep.csv")] == [False, True, False]


AIM = "optimize: {variables: [gap.distance], objectives: [{maximize: camera.peak}], steps: 2}"


def test_no_command_overwrites_its_input(cli, write, tmp_path):
    np.savez(tmp_path / "camera.npz", np.ones((64, 64)))
    masked = write("{type: thin_lens, focal_length: $f}", "{type: mask, values: {file: camera.npz}}", name="a.yaml")
    for command, file, victim in (("run", masked, "camera.npz"), ("optimize", write(extra=AIM), "system.yaml")):
        before, run = (tmp_path / victim).read_bytes(), cli(command, file, "-o", ".")
        assert run.returncode == 2 and "is an input" in run.stderr and (tmp_path / victim).read_bytes() == before


@pytest.mark.parametrize(("right", "wrong"), [("gap.distance", "gap.distnce"), ("camera.peak", "camra.peak")])
def test_check_reads_the_optimize_block(cli, write, right, wrong):
    assert cli("check", write(extra=AIM)).returncode == 0
    run = cli("check", write(extra=AIM.replace(right, wrong)))
    assert run.returncode == 2 and "Did you mean" in run.stderr


def test_an_error_in_per_cent_is_a_share_of_the_value(cli, write, tmp_path):
    for folder, sigma in (("share", "1%"), ("length", "80um")):
        assert cli("sweep", write(), "--tolerance", f"f={sigma}", "--samples", 3, "-o", folder).returncode == 0
    share, length = (
        np.loadtxt(tmp_path / folder / "sweep.csv", delimiter=",", skiprows=1, usecols=1)
        for folder in ("share", "length")
    )
    assert share == approx(length) and share.all()


def test_a_sweep_drops_nothing(cli, write, tmp_path):
    assert "twice" in cli("sweep", write(), "--vary", "f=8mm,9mm", "--vary", "f=7mm").stderr
    assert cli("sweep", write(), "--vary", "f=8mm,9mm,10mm", "-o", "out").returncode == 0
    journal = tmp_path / "out" / "sweep.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:2]))
    assert "unfinished" in cli("sweep", write(), "--vary", "f=7mm", "-o", "out").stderr


def test_a_centroid_has_the_digits_that_its_beam_resolves():
    centroids = torch.tensor([[27.2712e-3, 1.4e-11], [27.2893e-3, -1e-11]], dtype=torch.float64)
    texts = metric_texts({"centroid": centroids, "width": torch.full((2, 2), 2e-5)})
    assert texts["centroid"] == "27.2712 mm, 0 m; 27.2893 mm, 0 m"


def test_a_slow_sweep_and_slow_planning_say_how_far_they_are(cli, write, monkeypatch, cartesian):
    monkeypatch.setattr("optisys.runtime.progress.QUIET_SECONDS", 0)
    said = cli("sweep", write(), "--set", "grid=auto", "--vary", "f=8mm,9mm").stderr
    assert "1 of 2 points" in said and "planning has taken" in said
