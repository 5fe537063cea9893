"""Designs at the size of real experiments. Name the parts to run: oalqg, tweezers, sites, qubits, metalens."""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from common import alone, error, finish, peak_bytes, plain_asm_seconds, random_field, report, seconds, timed, uniformity

import numpy as np
import torch

import large_truths as truths
import optisys as osy
from optisys import elements as el
from optisys.systems import WIDE_METALENS

PATTERNS = ["all_on", "center_off", "checkerboard"]


def optimised_oalqg(steps, path, dtype="complex128"):
    def work():
        osy.optimize(system := osy.load("oalqg", {"grid": "auto", "dtype": dtype}), steps=steps)
        return system

    system, taken = timed(work)
    system.save(path)
    return taken


def oalqg(step, folder):
    path = folder / "oalqg.yaml"
    report("OALQG, three optimiser steps with set-up", alone(optimised_oalqg, 3, path)[0] / step, at_most=20)
    for dtype in ("complex128", "complex64"):
        taken, peak = alone(optimised_oalqg, None, path, dtype)
        report(f"OALQG, designed in {dtype} ({taken:.0f} s, {peak / 1e9:.1f} GB)", taken / step, at_most=150)
        judge_oalqg(path)


def judge_oalqg(path):
    for pattern in PATTERNS:
        settings = {"pattern": pattern, "grid": "auto", "tolerance": 1e-4, "dtype": "complex128"}
        start, found = (osy.load(file, settings)().metrics["atoms"] for file in ("oalqg", path))
        report(
            f"  {pattern}: uniformity, from {start['uniformity']:.3f}",
            float(found["uniformity"]),
            at_least=0.998,
            form=".4f",
        )
        report(f"  {pattern}: efficiency, from {start['efficiency']:.3f}", float(found["efficiency"]))
        if "crosstalk_db" in found:
            report(
                f"  {pattern}: crosstalk in dB, from {start['crosstalk_db']:.1f}",
                float(found["crosstalk_db"]),
                at_most=-69,
            )


def tweezers(step, _):
    system, taken = timed(lambda: osy.load("tweezers"))
    places = (np.arange(20) - 9.5) * 10e-6
    powers = truths.tweezer_powers(system["slm"].phase.numpy(), [(x, y) for y in places for x in places])
    report("tweezers, the design", taken / step, at_most=30)
    report("tweezers, uniformity by an independent sum", uniformity(powers), at_least=0.999, form=".4f")


def sites(*_):
    """On a given grid, and on a planned one: the detector of one system, seen by arrays of several sizes."""
    seen = []

    class Keeping(el.Detector):
        def measure(self, field, source_power):
            seen.append(field)
            return {}

    field = random_field(512, 2e-6)
    system = osy.System("500 nm").add("in", el.Plane()).add("end", Keeping("1 mm")).connect("in", "end", "1 mm")
    with warnings.catch_warnings(action="ignore"):  # noise serves to time it, and is no result
        system({"in": field})
    for name, light in (("given", field), ("planned", seen[-1])):
        one_fft = seconds(lambda light=light: torch.fft.fft2(light.data))
        for count in (7, 100, 300):
            array = el.SiteArray(count, 900e-6 / count, 250e-6 / count)
            with warnings.catch_warnings(action="ignore"):
                taken = seconds(lambda array=array, light=light: array.site_powers(light))
            report(f"{count}² sites on a {name} grid of {light.grid.samples[0]}², in FFTs of it", taken / one_fft)


def designed_qubits(path):
    system, taken = timed(lambda: osy.load("qubits_10000"))
    system.save(path)
    return taken


def qubits_on_patterns(path):
    patterns = {"checkerboard": "checkerboard"}
    for fraction in (0.5, 0.99, 0.05):
        patterns[f"{100 * fraction:g} % on, at random"] = np.random.default_rng(1).random((100, 100)) < fraction
    with torch.no_grad():
        found = {
            name: osy.load(path, {"pattern": pattern, "tolerance": 1e-4})().metrics["atoms"]
            for name, pattern in patterns.items()
        }
    return {name: [float(item[key]) for key in ("uniformity", "crosstalk_db")] for name, item in found.items()}


def qubits(_, folder):
    taken, peak = alone(designed_qubits, path := folder / "qubits.yaml")
    report("10,000 sites, the design in minutes", taken / 60, at_most=20)
    report("10,000 sites, peak GB", peak / 1e9, at_most=8)
    for name, (even, crosstalk) in alone(qubits_on_patterns, path)[0].items():
        report(f"  {name}: uniformity", even, at_least=0.995, form=".4f")
        report(f"  {name}: crosstalk in dB", crosstalk, at_most=-50)


def focus_of(diameter, has_pillars):
    """The error of the focus, the time from cold, that of one gradient of the profile, and the first run's memory."""
    system = osy.load("wide_metalens", {"diameter": diameter})
    f, factor = (
        float(system.edges[1].distance),
        truths.first_order_of_pillars(WIDE_METALENS.with_name("titania_pillars.csv")),
    )
    if not has_pillars:
        lens, factor = el.Metasurface(diameter, 400e-9, {"lens": {"focal_length": f}}, "circle"), 1
        system.graph.nodes["lens"]["element"] = lens
    field, taken = timed(lambda: system()["focus"])
    peak = peak_bytes()
    truth = factor * truths.metalens_focus(field.grid.x.numpy()[::3], field.grid.y.numpy()[::3], diameter, f)
    system["lens"].profile = torch.zeros(int(diameter / 800e-9) + 2, dtype=torch.float64, requires_grad=True)
    gradient = timed(lambda: system().metrics["focus"]["peak"].backward())[1] if diameter == 1e-2 else None
    return error(field.data[::3, ::3], torch.from_numpy(truth)), taken, gradient, peak


def metalens(_, folder):
    for name, has_pillars in (("phase cells", False), ("pillars", True)):
        (found, taken, gradient, first_peak), peak = alone(focus_of, 1e-2, has_pillars)
        report(f"1 cm of {name}: error of the focus", found, at_most=1e-3)
        report("  seconds, with its plan", taken, at_most=300)
        report("  peak GB", first_peak / 1e9, at_most=2)
        report("  one gradient, in such runs", gradient / taken, at_most=3)
        report("  peak GB, with the gradient", peak / 1e9, at_most=2)
    (_, half, _, peak), _ = alone(focus_of, 5e-3, True)
    report("1 cm over 5 mm: time", taken / half)
    report("5 mm: peak GB", peak / 1e9)
    peaks = []
    for ranks in (1, 2):
        launch = [
            "-m",
            "torch.distributed.run",
            f"--nproc-per-node={ranks}",
            "--master-addr=127.0.0.1",
            "-m",
            "optisys",
        ]
        command = [sys.executable, *launch, "run", "wide_metalens", "--set", "diameter=3mm", "-o", folder / str(ranks)]
        subprocess.run(command, check=True, capture_output=True)
        peaks.append(json.loads((folder / str(ranks) / "metrics.json").read_text())["focus"]["peak"])
    report("3 mm: the peak of two ranks, less one rank's, relative", abs(peaks[1] / peaks[0] - 1), at_most=1e-12)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (oalqg, tweezers, sites, qubits, metalens)}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](plain_asm_seconds(2048), Path(scratch))
    finish()
