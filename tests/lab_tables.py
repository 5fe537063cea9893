"""Trials of the seeded tables of `lab_table_draws` against their truths.

Each is run fresh; reused after a large change of one value; and as a batch in which one member has that change.
Run this file with a count, or a first and a last seed, to try those. `--help` lists the options.
"""

import argparse
import collections
import time
import traceback
import warnings
from dataclasses import dataclass

import numpy as np
from lab_table_draws import TOLERANCE, drawn
from lab_table_truths import true_field
from random_benches import DARK
from real_tables import centered
from time_limits import OutOfTime, time_limit

import optisys as osy

WAYS = ("fresh", "reused", "batch")


@dataclass(frozen=True)
class Outcome:
    """How one way of running a table fared.

    Attributes:
        verdict: `right`, `warned`, `refused`, `WRONG` or `no truth`; or else `slow` or `CRASHED`.
        error: the true one. In a batch, it is the greater of the first member's and the odd one's.
        figure: the plan's estimate of the error, which is what a warning states.
        seconds: of the processor, for planning and running.
        message: the first warning, or the refusal.
    """

    verdict: str
    error: float = np.nan
    figure: float = np.nan
    seconds: float = np.nan
    message: str = ""

    def __str__(self):
        figure = f" (says {self.figure:.1e})" if self.verdict == "warned" else ""
        return f"{self.verdict} {self.error:.1e}{figure} in {self.seconds:.1f} s"


def relative_error(table, x, y, found, truth):
    """The L2 error in the window, over the root of its power or of the floor. The beam's side is four of its radii."""
    sides = table.window["size"] if table.window else (np.ptp(x), np.ptp(y))
    floor = DARK / np.prod(np.maximum(sides, 4 * table.guide()[1]))
    return float(np.sqrt(np.mean(np.abs(found - truth) ** 2) / max(np.mean(np.abs(truth) ** 2), floor)))


def true_error(table, grid, data):
    """The error of a detector's samples. Where it nears the tolerance, a coarser truth must agree, or there is none."""
    x, y = grid.x.numpy(), grid.y.numpy()
    if table.window:
        ends = zip((x, y), table.window["center"], table.window["size"], strict=True)
        columns, rows = (np.abs(at - middle) <= side / 2 for at, middle, side in ends)
        x, y, data = x[columns], y[rows], data[np.ix_(rows, columns)]
    try:
        truth = true_field(table, x, y)
    except MemoryError:
        return np.nan
    error = relative_error(table, x, y, data, truth) if np.isfinite(data).all() else np.inf
    if error < TOLERANCE / 2 or relative_error(table, x, y, true_field(table, x, y, 0.85), truth) < error / 10:
        return error
    return np.nan


def _outcome(system, members, limit):
    """Run a system, and judge the members that are given as {index in the batch: table}."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", osy.SamplingWarning)
        try:
            with time_limit(limit):
                field = system()["end"]
                data, seconds = field.data.detach().numpy(), time.process_time() - start
                said = [str(item.message) for item in caught if issubclass(item.category, osy.SamplingWarning)]
                figure = system.plan().steps[-1].error
        except osy.OptisysError as refusal:
            return Outcome("refused", seconds=time.process_time() - start, message=str(refusal))
        except OutOfTime:
            return Outcome("slow", seconds=time.process_time() - start)
        except Exception:
            return Outcome("CRASHED", seconds=time.process_time() - start, message=traceback.format_exc())
    error = float(np.max([true_error(table, field.grid, data[index]) for index, table in members.items()]))
    verdict = "no truth" if np.isnan(error) else "warned" if said else "right" if error <= TOLERANCE else "WRONG"
    return Outcome(verdict, error, np.nan if figure is None else figure, seconds, said[0] if said else "")


def trial(seed, limit=None):
    """Return the `Outcome` of each of the `WAYS`. A way is `slow` if it takes the processor over `limit` seconds."""
    table, change = drawn(seed)
    system = table.system()
    fresh = _outcome(system, {...: table}, limit)
    change.assign(system, change.value(change.after))
    reused = _outcome(system, {...: change.after}, limit)
    system = table.system()
    change.assign(system, change.batch(table))
    batch = _outcome(system, {0: table, change.odd_place: change.after}, limit)
    return dict(zip(WAYS, (fresh, reused, batch), strict=True))


def refinement(table, fineness=1.25, samples=201):
    """How much a finer truth differs, over the window or else over the beam."""
    _, radius, center = table.guide()
    window = table.window or {"size": (6 * radius, 6 * radius), "center": center}
    x, y = (middle + centered(samples, side / samples) for side, middle in zip(*window.values(), strict=True))
    try:
        return relative_error(table, x, y, true_field(table, x, y), true_field(table, x, y, fineness))
    except MemoryError:
        return np.nan


def summary(trials):
    """The counts that judge a planner, from a list of what `trial` returns."""
    lines = [f"{way}: {dict(collections.Counter(found[way].verdict for found in trials))}" for way in WAYS]
    outcomes = [outcome for found in trials for outcome in found.values() if outcome.verdict != "no truth"]
    counts = collections.Counter(outcome.verdict for outcome in outcomes)
    warned = [outcome for outcome in outcomes if outcome.verdict == "warned"]

    def share(count, whole):
        return f"{count} of {whole} ({count / max(whole, 1):.0%})"

    lines += [
        f"silently wrong: {counts['WRONG']}",
        f"answered with no warning: {share(counts['right'] + counts['WRONG'], len(outcomes))}",
        f"warnings that are real misses: {share(sum(item.error > TOLERANCE for item in warned), len(warned))}",
        f"warnings whose figure is under half the error: {sum(item.figure < item.error / 2 for item in warned)}",
        f"warnings with no figure: {sum(np.isnan(item.figure) for item in warned)}",
    ]
    return "\n".join(lines)


def line(seed, found):
    table, change = drawn(seed)
    return f"{seed} {table.family}, {change.kind}: " + "; ".join(f"{way} {outcome}" for way, outcome in found.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", type=int, nargs="+", help="as for range()")
    parser.add_argument("--limit", type=float, help="the most seconds of the processor for each way")
    parser.add_argument("--verbose", action="store_true", help="describe each table, and print what was said")
    parser.add_argument("--truths", action="store_true", help="only check the truths, by refining them")
    options, trials = parser.parse_args(), []
    for seed in range(*options.seeds):
        table, change = drawn(seed)
        if options.truths:
            start, moved = time.process_time(), np.max([refinement(table), refinement(change.after)])
            print(f"{seed}: {moved:.1e} in {time.process_time() - start:.1f} s; {table}", flush=True)
            continue
        trials.append(trial(seed, options.limit))
        print(line(seed, trials[-1]), flush=True)
        if options.verbose:
            print(f"    {table}\n    {change.after}")
        for way, outcome in trials[-1].items():
            if outcome.message and (options.verbose or outcome.verdict == "CRASHED"):
                print(f"    {way}: {outcome.message}")
    if trials:
        print(summary(trials))


if __name__ == "__main__":
    main()
