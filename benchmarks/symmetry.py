"""Round and separable benches, from a cold cache with planning, and warm after a changed value.

Name the parts to run: seeded, bundled, rows, growth, against_cartesian.
"""

import dataclasses
import itertools
import math
import statistics
import sys
import time
import warnings
from unittest import mock

from common import alone, finish, peak_bytes, plain_asm_seconds, report, seconds

import symmetric_rows
import torch
from benches import bench
from lab_table_draws import FAMILIES, drawn
from lab_tables import true_error
from truth import error

import optisys as osy
from optisys import elements as el

SEEDS = [seed for seed in range(60) if FAMILIES[seed % len(FAMILIES)] == "round"]
SETTINGS = {"": (1e-3, 0.0, 1), ", at 1e-6": (1e-6, 0.0, 3), ", off centre": (1e-3, 0.2, 10)}
"""The tolerance, the beam's offset in waists, and the factor on the targets."""

BUNDLED = {  # the target from cold, and the value that a warm call changes
    "hubble": (0.05, "secondary", "focal_length"),
    "beam_expander": (0.1, "collimator", "focal_length"),
    "doublet_focus": (0.4, "gap", "distance"),
    "vortex_coronagraph": (0.4, "vortex", "rotation"),
}


def run(system):
    """The result, with the samples of each detector's field."""
    result = system()
    for name in result.metrics:
        result[name].components()
    return result


def cold(system):
    """The result, its seconds, and whether it warned."""
    osy.clear_cache()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", osy.SamplingWarning)
        start = time.perf_counter()
        result = run(system)
    return result, time.perf_counter() - start, bool(caught)


def seeded_runs(tolerance, offset):
    """The seconds of each table, and whether it warned."""
    run(osy.load("hubble"))  # pays for the imports
    tables, found = [drawn(seed)[0] for seed in SEEDS], []
    for table in tables:
        system = dataclasses.replace(table, center=(offset * table.waist, 0.0)).system()
        system.tolerance = tolerance
        found.append(cold(system)[1:])
    return found


def worst_error():
    fields = ((table, table.system()()["end"]) for table, _ in map(drawn, SEEDS))
    return max(true_error(table, field.grid, field.data.numpy()) for table, field in fields)


def seeded(step):
    for name, (tolerance, offset, factor) in SETTINGS.items():
        found, peak = alone(seeded_runs, tolerance, offset)
        times = [took / step for took, _ in found]
        report(f"{len(SEEDS)} round tables{name}: the median", statistics.median(times), at_most=0.3 * factor)
        report("  the mean", statistics.mean(times), at_most=0.5 * factor)
        report("  the slowest", max(times), at_most=3 * factor)
        report("  those that warn", sum(has_warned for _, has_warned in found), at_most=0)
        report("  peak memory, GB", peak / 1e9, at_most=0.5 * factor)
    report("their worst error at 1e-3, against independent sums", worst_error(), at_most=1e-3)


def changing(system, node, argument):
    """Return a warm call, each time with a new value."""
    value, counts = getattr(system[node], argument) or 0.1, itertools.count(1)

    def call():
        setattr(system[node], argument, value * (1 + 1e-7 * next(counts)))
        run(system)

    return call


def memory_growth():
    """The peak memory after a thousand calls with changing values, over that after a hundred."""
    call, peaks = changing(osy.load("beam_expander"), *BUNDLED["beam_expander"][1:]), []
    for count in (100, 900):
        for _ in range(count):
            call()
        peaks.append(peak_bytes())
    return peaks[1] / peaks[0]


def bundled(step):
    for name, (target, *value) in BUNDLED.items():
        took = statistics.median(cold(osy.load(name))[1] for _ in range(5))
        report(f"{name}, from cold", took / step, at_most=target)
        report("  warm", seconds(changing(osy.load(name), *value), 15) / step, at_most=target / 8)
    report("memory after 1000 calls, over that after 100", alone(memory_growth)[0], at_most=1.05)
    system = osy.load("hubble", {"wavelength": torch.linspace(5e-7, 6e-7, 32, dtype=torch.float64)})
    report("hubble at 32 wavelengths, warm", seconds(changing(system, *BUNDLED["hubble"][1:])) / step)


def rows(step):
    for row in symmetric_rows.ROWS:
        system, judged = row()
        result, took, has_warned = cold(system)
        report(row.__name__.replace("_", " ") + ", which warns" * has_warned, took / step, at_most=3)
        report("  error", judged(result), at_most=1e-3)


def growth(step):
    """Poisson's spot, 1 m behind the disc."""
    costs = []
    for number in (1e3, 1e4, 1e5):
        system, judged = symmetric_rows.poissons_spot(2 * (number * symmetric_rows.RED) ** 0.5, 1.0)
        result, took, _ = cold(system)
        report(f"Poisson's spot at a Fresnel number of {number:.0f}", took / step)
        report("  error", judged(result), at_most=1e-3)
        costs.append(took / (number * math.log(number)))
    report("  its time over N log N at the last, over that at the one before", costs[-1] / costs[-2], at_most=1)


def ring_cavity():
    """A ring of 200 mm, with a 90 % coupler and one lens of 1 mm."""
    system = osy.System(symmetric_rows.RED).add("laser", el.Gaussian(3e-4)).add("coupler", el.BeamSplitter(0.9))
    system.add("lens", el.ThinLens(0.3, diameter=1e-3)).add("end", el.Detector(), osy.Grid(21, 4e-5))
    system.connect("laser", "coupler.a").connect("coupler.c", "lens", 0.1).connect("lens", "coupler.b", 0.1)
    return system.connect("coupler.d", "end", 0.05)


def filter_before_an_slm():
    """A lit iris of 5 mm and a pinhole of 15 µm; then 256² pixels, and their focal plane."""
    phases = 0.3 * torch.rand(256, 256, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    head = el.Gaussian(3e-3), 0.05, el.Aperture("circle", 5e-3), 0.05, el.ThinLens(0.05, diameter=0.0127), 0.05
    middle = el.Aperture("circle", 1.5e-5), 0.05, el.ThinLens(0.05, diameter=0.0254), 0.05, el.SLM(2e-5, phase=phases)
    return bench(symmetric_rows.RED, *head, *middle, 0.1, el.ThinLens(0.1), 0.1, (el.Detector(), osy.Grid(128, 5e-6)))


def against_cartesian(step):
    for make in (ring_cavity, filter_before_an_slm):
        found, took, _ = cold(make())
        with mock.patch("optisys.sampling.tuning.MOST_SYMMETRIC_SECONDS", 0):
            expected, cartesian, _ = cold(make())
        report(make.__name__.replace("_", " "), took / step, at_most=3)
        report("  on Cartesian grids alone", cartesian / step)
        report("  their difference", error(found["end"], expected["end"]), at_most=1e-3)


if __name__ == "__main__":
    report("plain ASM at 2048², seconds", yardstick := plain_asm_seconds(2048))
    for part in (seeded, bundled, rows, growth, against_cartesian):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part(yardstick)
    finish()
