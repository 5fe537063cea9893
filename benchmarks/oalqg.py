"""The OALQG at the paper's size: its speed and memory, and each method's error by pattern (the paper's Fig. 4)."""

import subprocess
import sys
import tempfile
import time
import warnings

from common import (
    alone,
    children_peak_bytes,
    error,
    finish,
    plain_asm_seconds,
    print_table,
    psnr,
    report,
    save,
    seconds,
    show,
)

import torch
from matplotlib.figure import Figure

import optisys as osy

PATTERNS = ["all_on", "center_off", "checkerboard"]
METHODS = ["asm", "blasm", "beasm", "easm", "auto"]


def whole_command(*arguments):
    """The seconds and the peak bytes of a command, start-up included."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "optisys", *arguments, "-o", folder], check=True, capture_output=True)
        return time.perf_counter() - start, children_peak_bytes()


def training_seconds():
    system = osy.load("oalqg")
    system["metasurface"].phase.requires_grad_()
    return seconds(lambda: system().metrics["atoms"]["uniformity"].backward(), 3)


def main():
    for arguments, longest, largest in (
        (["run", "oalqg"], 30, 3),
        (["run", "oalqg", "--set", "method=easm"], 30, 3),
        (["export", "oalqg_bench"], 60, 2),
    ):
        (took, peak), _ = alone(whole_command, *arguments)
        report(f"optisys {' '.join(arguments)}, seconds", took, at_most=longest)
        report("  its peak memory, GB", peak / 1e9, at_most=largest)
    training, peak = alone(training_seconds)
    yardstick = plain_asm_seconds(2048)
    report("forward, in plain ASM steps", seconds(osy.load("oalqg")) / yardstick, at_most=2.8)
    report("forward and backward, in plain ASM steps", training / yardstick, at_most=7)
    report("  its peak memory, GB", peak / 1e9, at_most=2)

    warnings.simplefilter("ignore", osy.SamplingWarning)
    fields = {
        (m, p): osy.load("oalqg", {"method": m, "pattern": p})()["atoms"] for m in ("rs", *METHODS) for p in PATTERNS
    }
    figure = Figure((16, 8), layout="constrained")
    for row, pattern in zip(figure.subplots(3, 6), PATTERNS, strict=True):
        truth = fields["rs", pattern]
        show(row[0], truth.irradiance(), truth.grid, f"rs, {pattern}: I^(1/8)", 1 / 8)
        for axes, method in zip(row[1:], METHODS, strict=True):
            missed = (fields[method, pattern].irradiance() - truth.irradiance()).abs() / truth.irradiance().max()
            image = show(
                axes,
                torch.log10(missed + 1e-20),
                truth.grid,
                f"{method}: {psnr(fields[method, pattern].data, truth.data):.0f} dB",
                vmin=-14,
                vmax=-3,
                cmap="viridis",
            )
    figure.colorbar(image, ax=figure.axes, label="log₁₀ of the irradiance's error over its peak", shrink=0.6)
    figure.supxlabel("x and y in µm", fontsize=10)
    save(figure, "oalqg_errors")
    print_table(
        ["PSNR, dB", *METHODS],
        [[p, *(f"{psnr(fields[m, p].data, fields['rs', p].data):.0f}" for m in METHODS)] for p in PATTERNS],
    )
    for method, most in (("easm", 1e-4), ("auto", 1e-5)):
        report(
            f"{method} against the rs chain, worst pattern",
            max(error(fields[method, p].data, fields["rs", p].data) for p in PATTERNS),
            most,
        )
    finish()


if __name__ == "__main__":
    main()
