"""The speed targets of single steps, as ratios to plain ASM in the same run."""

from functools import partial
from statistics import median

from common import WAVELENGTH, finish, plain_asm_seconds, quietly, random_field, report, seconds

import torch

import optisys as osy


def main():
    field, yardstick = random_field(2048), plain_asm_seconds(2048)
    report("plain ASM at 2048², seconds", yardstick)
    report("copying the field", seconds(field.data.clone) / yardstick)

    zoomed = osy.Grid(2048, 0.5e-6)
    easm = seconds(lambda: osy.propagate(field, 0.103, zoomed, "easm"))
    report("easm, window zoomed twofold", easm / yardstick, at_most=0.8)
    report("rs, same grid", seconds(lambda: osy.propagate(field, 0.103, method="rs")) / yardstick)

    for name, distance, pitch in (
        ("103 mm, same grid", 0.103, 1e-6),
        ("103 mm, a quarter as wide", 0.103, 0.25e-6),
        ("1 m, four times as wide", 1.0, 4e-6),
        ("10 m, same grid", 10.0, 1e-6),
        ("10 m, forty times as wide", 10.0, 40e-6),
    ):

        def step(distance=distance, pitch=pitch):
            return osy.propagate(field, distance, osy.Grid(2048, pitch))

        is_target = pitch < 40e-6
        report(f"auto, {name}, warm", seconds(step, 11) / yardstick, at_most=0.08 if is_target else None)
        report(f"auto, {name}, cold", seconds(step, before=osy.clear_cache) / yardstick, 0.3 if is_target else None)

    for distance in (1e-5, 1e-3, 5e-3, 10e-3):
        step = seconds(lambda distance=distance: quietly(field, distance), 3)
        report(f"auto, short range, {distance * 1e3:g} mm", step / yardstick, at_most=1)
        first = seconds(lambda distance=distance: quietly(field, distance), 3, osy.clear_cache)
        report(f"auto, short range, {distance * 1e3:g} mm, cold", first / yardstick, at_most=1.5)

    small = random_field(256)
    for distance in (1e-4, 2e-3, 0.103):  # times this short swing with the machine's load, so the two take turns
        ratios = [seconds(partial(quietly, small, distance), 21) / plain_asm_seconds(256, 21) for _ in range(11)]
        report(f"auto at 256², {distance * 1e3:g} mm, over plain ASM at 256²", median(ratios), at_most=1.5)

    beam = osy.VectorField(torch.stack([field.data, field.data.mT, field.data]), field.grid, WAVELENGTH)
    vector = seconds(lambda: osy.propagate(beam, 0.103, zoomed, "easm"))
    easm = seconds(lambda: osy.propagate(field, 0.103, zoomed, "easm"), 11)  # again, in the same minute
    report("six components by easm, in scalar easm steps", vector / easm, at_most=7)
    report("six components by auto, 103 mm", seconds(lambda: osy.propagate(beam, 0.103)) / yardstick, at_most=1.5)
    finish()


if __name__ == "__main__":
    main()
