"""What each of the planner's constants buys: `python benchmarks/calibrate.py [NAME ...] [--seeds N]`.

The seeded benches run with each constant of `optisys/sampling/tuning.py` as it is, halved and doubled. A value is right
if no bench is silently wrong with it, and a cheaper one brings the worst error near the tolerance.
The benches are round or separable, so the constants of Cartesian grids act only with `--cartesian` or `--weighed`.
"""

import argparse
import collections
import time
from unittest import mock

from common import print_table

import random_benches

import optisys as osy
from optisys.sampling import tuning

CONSTANTS = {name: value for name, value in vars(tuning).items() if name.isupper() and isinstance(value, int | float)}


def row(label, seeds, **changes):
    """The verdicts, the worst error of those that gave no warning, and the time, with some constants changed."""
    verdicts, worst, start = collections.Counter(), 0.0, time.process_time()
    osy.clear_cache()
    with mock.patch.dict(vars(tuning), changes):
        for seed in range(seeds):
            tolerance = random_benches.TOLERANCES[seed % 3]
            verdict, error = random_benches.trial(seed, tolerance)
            verdicts[verdict] += 1
            worst = max(worst, error / tolerance) if verdict in ("right", "WRONG") else worst
    counts = [verdicts[name] for name in ("right", "warned", "refused", "WRONG")]
    return [label, *counts, f"{worst:.2f}", f"{time.process_time() - start:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all of: {', '.join(CONSTANTS)}")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--cartesian", action="store_true", help="keep every bench on Cartesian grids")
    parser.add_argument("--weighed", action="store_true", help="weigh every plan, however small, and trust its cuts")
    options = parser.parse_args()
    if unknown := set(options.names) - set(CONSTANTS):
        parser.error(f"there is no constant {', '.join(unknown)}. Choose from: {', '.join(CONSTANTS)}")
    common = {"MOST_SYMMETRIC_SECONDS": 0} if options.cartesian or options.weighed else {}
    common |= {"CHEAP_SAMPLES": 0} if options.weighed else {}
    rows = [row("as they are", options.seeds, **common)]
    for name in options.names or CONSTANTS:
        for value in (type(CONSTANTS[name])(CONSTANTS[name] * factor) for factor in (0.5, 2)):
            rows.append(row(f"{name} = {value:.3g}", options.seeds, **common | {name: value}))
    print_table(
        ["constants", "right", "warned", "refused", "silently wrong", "worst error / tolerance", "seconds"], rows
    )


if __name__ == "__main__":
    main()
