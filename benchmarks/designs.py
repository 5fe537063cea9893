"""The bundled designs before and after, and what scenarios cost.

Give the folder that `optisys optimize oalqg -o FOLDER` wrote, to confirm that design by `rs` too.
"""

import sys
from pathlib import Path

from common import alone, finish, peak_bytes, print_table, report, seconds

import optisys as osy
from optisys.optimization.loss import Loss
from optisys.optimization.problem import read_problem
from optisys.runtime.ranks import Ranks

PATTERNS = ["all_on", "center_off", "checkerboard"]


def evaluation_seconds(patterns):
    """The time of one loss with its gradient."""
    system = osy.load("oalqg")
    loss = Loss(read_problem(system, {"scenarios": [{"pattern": name} for name in patterns]}), Ranks())
    loss.calibrate()
    return seconds(lambda: loss([system["metasurface"].phase]), 2 if len(patterns) <= 3 else 1)


def growth_over_a_long_run():
    peaks = []
    osy.optimize(osy.load("hologram"), steps=600, method="adam", on_step=lambda row: peaks.append(peak_bytes()))
    return peaks[-1] / peaks[60]


def confirm(folder):
    rows = []
    for pattern in PATTERNS:
        start, best = (
            osy.load(file, {"pattern": pattern, "method": "rs"})().metrics["atoms"]
            for file in ("oalqg", folder / "system.yaml")
        )
        rows.append(
            [
                pattern,
                *(
                    f"{start[name]:.4g} → {best[name]:.4g}" if name in best else ""
                    for name in ("uniformity", "crosstalk_db", "efficiency")
                ),
            ]
        )
        report(f"{pattern}: uniformity", float(best["uniformity"]), at_least=0.99, form=".4f")
        report(
            f"{pattern}: share of the starting efficiency",
            float(best["efficiency"] / start["efficiency"]),
            at_least=0.95,
        )
        if "crosstalk_db" in best:
            report(f"{pattern}: crosstalk, dB", float(best["crosstalk_db"]), at_most=-55)
    print_table(["by rs", "uniformity", "crosstalk, dB", "efficiency"], rows)


def main():
    if sys.argv[1:]:
        confirm(Path(sys.argv[1]))
    metalens = osy.load("metalens")
    before, after = metalens().metrics["focus"], osy.optimize(metalens) and metalens().metrics["focus"]
    print(
        "metalens, focus.efficiency:",
        ", ".join(map("{:.3f} → {:.3f}".format, before["efficiency"], after["efficiency"])),
    )
    for name, reading in (("mode_sorter", "fiber.efficiency"), ("hologram", "match screen")):
        history = osy.optimize(osy.load(name))
        best = min(history, key=lambda row: row["loss"])
        changes = [f"{history[0][key]:.3f} → {best[key]:.3f}" for key in best if reading in key]
        print(f"{name}, {reading}: {', '.join(changes)}, in {best['seconds']:.0f} s")
    (one, _), (three, peak), (_, peak_of_nine) = (
        alone(evaluation_seconds, names) for names in (PATTERNS[2:], PATTERNS, PATTERNS * 3)
    )
    report("three patterns, in single ones", three / one, at_most=2.5)
    report("peak memory of nine scenarios over three", peak_of_nine / peak, at_most=1.1)
    report("peak memory after 600 steps over 60", alone(growth_over_a_long_run)[0], at_most=1.1)
    finish()


if __name__ == "__main__":
    main()
