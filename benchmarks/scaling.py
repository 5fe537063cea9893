"""Warm times from 256² to 4096² at 103 mm (the paper's Table 2), and the peak memory of E-ASM.

The baselines' times include the look at the field's spectrum that decides whether they warn.
"""

import math

from common import (
    alone,
    finish,
    peak_bytes,
    plain_asm_seconds,
    print_table,
    quietly,
    random_field,
    report,
    save,
    seconds,
)

from matplotlib.figure import Figure

import optisys as osy

SIZES = [256, 512, 1024, 2048, 4096]
METHODS = {
    "asm": {},
    "blasm": {},
    "beasm, mtp": {"transform": "mtp"},
    "beasm, czt": {"transform": "czt"},
    "easm": {},
    "auto": {},
}


def step_seconds(name, samples):
    osy.clear_cache()
    field, window = random_field(samples), osy.Grid(samples, 0.5e-6 if name == "easm" else 1e-6)
    repeats = 1 if samples == 4096 or "mtp" in name else 3 if samples > 512 else 15
    return seconds(lambda: quietly(field, 0.103, window, name.split(",")[0], **METHODS[name]), repeats)


def easm_bytes(samples):
    """The growth of the process's peak by a field, the plan and one step."""
    osy.propagate(random_field(16), 0.103, method="easm")
    before = peak_bytes()
    osy.propagate(random_field(samples), 0.103, osy.Grid(samples, 0.5e-6), "easm")
    return peak_bytes() - before


def main():
    memory = [alone(easm_bytes, samples)[0] for samples in SIZES]
    times = {"plain ASM": [plain_asm_seconds(samples, 3 if samples > 512 else 31) for samples in SIZES]}
    for name in METHODS:
        times[name] = [step_seconds(name, samples) for samples in SIZES if "mtp" not in name or samples < 4096]
    rows = [
        [name, *(f"{1e3 * value:.1f}" if value < 0.1 else f"{1e3 * value:.0f}" for value in values)]
        for name, values in times.items()
    ]
    print_table(
        ["ms", *(f"{samples}²" for samples in SIZES)],
        [*rows, ["easm, peak MB", *(f"{size / 1e6:.0f}" for size in memory)]],
    )
    figure = Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, values in times.items():
        axes.loglog(SIZES[: len(values)], values, "o-", label=name)
    axes.set(xlabel="samples along each side", ylabel="seconds")
    axes.set_xticks(SIZES, SIZES)
    axes.set_xticks([], minor=True)
    axes.legend()
    save(figure, "scaling")
    per_work = [value / (samples**2 * math.log(samples)) for value, samples in zip(times["easm"], SIZES, strict=True)]
    report("easm: time over N² log N, at 4096² against 512²", per_work[-1] / per_work[1], at_most=1.5)
    finish()


if __name__ == "__main__":
    main()
