"""A job past a limit is refused quickly and cheaply, and below the limits the cost grows no faster than the job.

`--tilts` adds a batch that takes some minutes.
"""

import copy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import alone, children_peak_bytes, finish, report, seconds

import torch

import optisys as osy
from optisys import elements as el

HEAD = "wavelength: 500 nm\ngrid: {samples: 16, pitch: 4 um}\n"
NODES = "nodes:\n  a: {type: gaussian, waist: 10 um}\n"
REFUSED = {
    "file size": HEAD + NODES + "#" * 5_000_000,
    "nesting": HEAD + NODES + "parameters: {a: " + "[" * 100_000 + "]" * 100_000 + "}",
    "aliases": HEAD
    + NODES
    + "parameters:\n  a0: &a0 [1, 1]\n"
    + "".join(f"  a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(28)),
    "expression": HEAD + NODES + "parameters: {a: 1, b: $a" + " + 1" * 100_000 + "}",
    "nodes": HEAD + NODES + "".join(f"  n{n}: {{type: detector}}\n" for n in range(60_000)),
    "memory": HEAD.replace("16", "1000000") + NODES,
    "sweep points": HEAD + NODES,
}


def chain_seconds(folder, count):
    nodes = "".join(f"  n{n}: {{type: thin_lens, focal_length: 1 m}}\n" for n in range(count))
    edges = "".join(f"  - {{from: {f'n{n - 1}' if n else 'a'}, to: n{n}}}\n" for n in range(count))
    (folder / "chain.yaml").write_text(f"{HEAD}{NODES}{nodes}edges:\n{edges}")
    return seconds(lambda: osy.load(folder / "chain.yaml")(), 3)


def batch_seconds(folder, count):
    field = osy.Field(torch.randn(count, 256, 256, dtype=torch.complex128), osy.Grid(256, 1e-6), 500e-9)
    return seconds(lambda: osy.propagate(field, 0.01))


def table_seconds(folder, count):
    (folder / "table.csv").write_text("0.25,0.5,0.125,1\n" * count)
    return seconds(lambda: el.Mask({"file": folder / "table.csv"}), 3)


def planning_seconds():
    """Planning ten nodes again, after a distance and a focal length have changed."""
    system = osy.System(500e-9, osy.Grid(512, 2e-6)).add("0", el.Gaussian(150e-6))
    parts = [el.ThinLens(0.05), el.Aperture("circle", 8e-4), el.Zernike({4: 0.1}, 4e-4), el.Mirror(tilt=1e-3)]
    for number, part in enumerate([*parts, *map(copy.deepcopy, parts), el.Detector()], start=1):
        system.add(str(number), part).connect(str(number - 1), str(number), 0.01, name=f"gap{number}")

    def change():
        system["gap5"].distance *= 1.001
        system["1"].focal_length *= 1.001

    return seconds(system.plan, 21, before=change)


def many_tilts():
    """The seconds for 100,000 tilts of a source on 256², whose fields take 105 GB, and the error of their coupling."""
    tilts = torch.linspace(0, 4e-3, 100_000, dtype=torch.float64)
    system = osy.System(500e-9, osy.Grid(256, 4e-6)).add("laser", el.Gaussian(100e-6, tilt=(tilts, 0)))
    system.add("fiber", el.Fiber(100e-6), osy.Grid(32, 24e-6)).connect("laser", "fiber")
    start, found = time.perf_counter(), system().metrics["fiber"]["coupling"]
    exact = torch.exp(-((torch.pi * 100e-6 * tilts.sin() / 500e-9) ** 2))
    return time.perf_counter() - start, float((found - exact).abs().max())


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for limit, text in REFUSED.items():
            (folder / "system.yaml").write_text(text)
            command = ["sweep", "--vary", "a.waist=1um:2um:1000000000"] if limit == "sweep points" else ["run"]
            start = time.perf_counter()
            run = subprocess.run(
                [sys.executable, "-m", "optisys", *command, "system.yaml"], cwd=folder, capture_output=True
            )
            report(
                f"refusing past the limit on {limit}, seconds",
                time.perf_counter() - start if run.returncode == 2 else 1e9,
                5,
            )
        report("the largest memory of a refusal, GB", children_peak_bytes() / 1e9, at_most=1)
        for what, measure, count in (
            ("nodes", chain_seconds, 100),
            ("batch", batch_seconds, 16),
            ("table rows", table_seconds, 10_000),
        ):
            report(f"ten times the {what} costs", measure(folder, 10 * count) / measure(folder, count), at_most=13)
    report("planning ten nodes again, milliseconds", 1e3 * planning_seconds(), at_most=20)
    if "--tilts" in sys.argv:
        (took, missed), peak = alone(many_tilts)
        report("100,000 tilts on 256², seconds", took)
        report("  the error of their coupling", missed, at_most=1e-6)
        report("  their peak memory, GB", peak / 1e9, at_most=4)
    finish()


if __name__ == "__main__":
    main()
