"""Tables at the size that laboratories build them, with no grids: from cold, warm, and against independent sums.

Name the parts to run: tables, rows, design.
"""

import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path

from common import alone, finish, plain_asm_seconds, report, seconds

import numpy as np
from real_table_truths import oalqg_field, tweezers_field
from real_tables import InchOALQG, Tweezers

import optisys as osy
import table_rows

TABLES = {
    "tweezers": (Tweezers(), tweezers_field),
    "inch OALQG": (InchOALQG(), oalqg_field),
    "tweezers with doublets": (Tweezers(has_doublets=True), tweezers_field),
    "inch OALQG with doublets": (InchOALQG(has_doublets=True), oalqg_field),
}


def measured(name):
    """The seconds from cold, warm and as the plan expects, and the field on a view."""
    osy.load("hubble")()  # pays for the imports
    osy.clear_cache()
    table = TABLES[name][0]
    system = table.system(view=table.view())
    start = time.perf_counter()
    result, cold = system(), time.perf_counter() - start
    return cold, seconds(system, 3), system.plan().seconds, result["end"].data.numpy()


def row(build):
    """The seconds from cold and warm, and the warnings."""
    osy.load("hubble")()
    osy.clear_cache()
    (system, inputs), times = build(), []
    with warnings.catch_warnings(record=True) as caught:
        for _ in range(3):
            start = time.perf_counter()
            system(inputs)
            times.append(time.perf_counter() - start)
    return times[0], min(times[1:]), {str(item.message) for item in caught}


def display_gradient():
    system = table_rows.display(has_filter=True)[0]
    return seconds(lambda: sum(view.data.abs().var() for view in _views(system())).backward(), 2)


def _views(result):
    return [result[f"at_{depth}"] for depth in (50, 60, 70)]


def rows(yardstick):
    firsts = []
    for build in table_rows.ROWS:
        (cold, warm, said), peak = alone(row, build)
        name = f"{build.__name__.replace('_', ' ')}, from cold (warm {warm / yardstick:.2g}; {peak / 1e9:.1f} GB)"
        report(name, cold / yardstick, at_most=60 if build is table_rows.display else 10)
        print(*(f"  warns: {text}\n" for text in said), end="")
        firsts += [cold / warm] * (warm > 0.1 * yardstick)
    report("the median first call, in warm runs", statistics.median(firsts), at_most=5)
    report("a gradient of the display with its filter", alone(display_gradient)[0] / yardstick, at_most=10)


def design(yardstick):
    start, system = time.perf_counter(), osy.load("oalqg_table")
    osy.optimize(system)
    report("optimising oalqg_table, in plain ASM steps", (time.perf_counter() - start) / yardstick, form=".0f")
    folder = tempfile.TemporaryDirectory()
    system.save(path := Path(folder.name) / "table.yaml")
    for pattern in ("all_on", "center_off", "checkerboard"):
        found = osy.load(path, {"pattern": pattern})().metrics["atoms"]
        report(f"  {pattern}: uniformity", float(found["uniformity"]), at_least=0.998, form=".4f")
        if "crosstalk_db" in found:
            report("    crosstalk, dB", float(found["crosstalk_db"]), at_most=-60)


def tables(yardstick):
    found = {name: alone(measured, name) for name in TABLES}
    for name, ((cold, warm, expected, field), peak) in found.items():
        table, truth = TABLES[name]
        more = 3 if table.has_doublets else 1
        report(f"{name}, from cold, in plain ASM steps", cold / yardstick, at_most=8 * more)
        report("  warm", warm / yardstick, at_most=0.7 * more)
        report("  plan.seconds over the warm time", expected / warm)
        report("  peak memory, GB", peak / 1e9, at_most=1.5 * more)
        exact = truth(table, table.view().x.numpy(), table.view().y.numpy())
        report("  error", np.linalg.norm(field - exact) / np.linalg.norm(exact), at_most=1e-3)


if __name__ == "__main__":
    report("plain ASM at 2048², seconds", step := plain_asm_seconds(2048))
    for part in (tables, rows, design):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part(step)
    finish()
