"""`plan.memory` beside the growth of a fresh process's peak, forward and with the backward pass."""

from common import alone, finish, peak_bytes, report

import torch

import optisys as osy
from optisys import elements as el


def bench(samples, distance, method="auto", **source):
    system = osy.System(500e-9, osy.Grid(samples, 2e-6)).add("laser", el.Gaussian(samples * 0.3e-6, **source))
    system.add("plate", el.Metasurface(phase=torch.zeros(samples, samples))).add("end", el.Detector())
    return system.connect("laser", "plate").connect("plate", "end", distance, method, name="gap")


SYSTEMS = {
    "oalqg": lambda: osy.load("oalqg"),
    "short range": lambda: bench(2048, 1e-3),
    "long range": lambda: bench(3072, 0.3),
    "easm": lambda: bench(2048, 0.1, "easm"),
    "vector": lambda: bench(1024, 0.1, polarization="left"),
    "a batch of 64": lambda: bench(512, 0.1, power=torch.linspace(1, 2, 64)),
}


def planned_over_measured(name, is_trained):
    bench(32, 1e-3)()
    system = SYSTEMS[name]()
    system["metasurface" if name == "oalqg" else "plate"].phase.requires_grad_(is_trained)
    before, planned = peak_bytes(), system.plan().memory
    power = next(iter(system().metrics.values()))["power"].sum()
    if is_trained:
        power.backward()
    return planned / (peak_bytes() - before)


def main():
    for name in SYSTEMS:
        for is_trained in (False, True):
            ratio = alone(planned_over_measured, name, is_trained)[0]
            report(f"{name}{', with backward' * is_trained}: planned over measured", ratio, 2.5, 0.8)
    finish()


if __name__ == "__main__":
    main()
