"""For the owner of a GPU: `python benchmarks/device.py cuda`. It checks the device against the CPU, and times it.

Its last lines are the prices by which `auto` ranks routes there, beside those in `optisys/numerics/costs.py`.
"""

import sys
from functools import partial

from common import error, finish, finished, plain_asm_seconds, quietly, random_field, report, seconds

import torch

import optisys as osy
from optisys.numerics.costs import ACCELERATOR, CPU

SAMPLES = 2048


def timed(device, work, repeats=7):
    return seconds(finished(work, device), repeats)


def steps(device, yardstick):
    field = random_field(SAMPLES)
    there, batch = field.to(device), random_field(512).to(device)
    for method, distance in (("auto", 0.103), ("auto", 1e-3), ("easm", 0.103), ("rs", 0.103)):
        name = f"{method}, {distance * 1e3:g} mm"
        found, expected = (quietly(light, distance, method=method).data.cpu() for light in (there, field))
        report(f"{name}: difference from the CPU", error(found, expected), at_most=2e-6)
        report(f"{name}: plain ASM steps", timed(device, partial(quietly, there, distance, method=method)) / yardstick)
    many = batch.replace(batch.data.repeat(16, 1, 1))
    times = [timed(device, lambda light=light: osy.propagate(light, 0.103)) for light in (many, batch)]
    report("16 fields of 512², in single ones", times[0] / times[1])


def oalqg(device, yardstick):
    expected, system = osy.load("oalqg")()["atoms"].data, osy.load("oalqg").to(device)
    report("OALQG: difference from the CPU", error(system()["atoms"].data.cpu(), expected), at_most=1e-5)
    report("OALQG forward, plain ASM steps", timed(device, system, 3) / yardstick)
    system["metasurface"].phase.requires_grad_()
    both = timed(device, lambda: system().metrics["atoms"]["uniformity"].backward(), 3)
    report("OALQG forward and backward, plain ASM steps", both / yardstick)
    if device.type == "cuda":
        report("  its peak memory over the plan's", torch.cuda.max_memory_allocated(device) / system.plan().memory)


def prices(device):
    data, costs = random_field(SAMPLES).data.to(device), CPU if device.type == "cpu" else ACCELERATOR
    phase, thin, one, count = data.real.contiguous(), data[:40, :64].clone(), data[:1, :1].clone(), data.numel()
    for name, work, units in (
        ("copy", data.clone, count),
        ("transpose", data.mT.contiguous, count),
        ("fft", lambda: torch.fft.fft(data), count),
        ("kernel", lambda: torch.polar(phase.abs().sqrt(), phase), count),
        ("flop", lambda: data @ data, 8 * SAMPLES * count),
        ("thin_flop", lambda: thin @ data.view(-1, 64, SAMPLES), 8 * 40 * count),
        ("call", lambda: [one + one for _ in range(1000)], 1000),
    ):
        report(f"price of {name}: measured over assumed", timed(device, work, 3) / units / getattr(costs, name))


def main():
    device = torch.device(sys.argv[1] if len(sys.argv) > 1 else "cuda" if torch.cuda.is_available() else "cpu")
    yardstick = plain_asm_seconds(SAMPLES, device=device)
    report(f"plain ASM at {SAMPLES}² on {device}, milliseconds", 1e3 * yardstick)
    oalqg(device, yardstick)
    steps(device, yardstick)
    prices(device)
    finish()


if __name__ == "__main__":
    main()
