"""TorchOptics and HCIPy beside optisys, on the paper's square opening. A peer that is not installed is left out.

Each peer runs with each of its settings that could win, warm and in double precision. The truth is a plain sum over
the opening at 25 points, and the error allows one complex factor, so that no convention counts against anyone.
"""

import importlib.util

from common import WAVELENGTH, plain_asm_seconds, print_table, seconds, snr, square_opening

import numpy as np
import torch

import optisys as osy
from optisys.interop import to_torchoptics

PROBES = (slice(300, None, 370), slice(130, None, 410))


def contenders(field, distance):
    yield "optisys, auto", lambda: osy.propagate(field, distance).data
    yield "optisys, auto at 1e-9", lambda: osy.propagate(field, distance, tolerance=1e-9).data
    yield "optisys, easm", lambda: osy.propagate(field, distance, method="easm").data
    if importlib.util.find_spec("torchoptics"):
        theirs = to_torchoptics(field)
        yield "TorchOptics, DIM", lambda: theirs.propagate_to_z(distance, propagation_method="DIM").data.mT
        yield (
            "TorchOptics, ASM padded twofold",
            lambda: theirs.propagate_to_z(distance, propagation_method="ASM", asm_pad=1024).data.mT,
        )
    if importlib.util.find_spec("hcipy"):
        import hcipy

        grid = hcipy.make_pupil_grid(2048, 2048e-6)
        wavefront = hcipy.Wavefront(hcipy.Field(field.data.numpy().ravel(), grid), WAVELENGTH)
        for name, kind in (("angular spectrum", hcipy.AngularSpectrumPropagator), ("Fresnel", hcipy.FresnelPropagator)):
            step = kind(grid, distance, num_oversampling=1)
            yield (
                f"HCIPy, {name}",
                lambda step=step: torch.from_numpy(np.asarray(step(wavefront).electric_field.shaped)),
            )


def main():
    torch.set_default_dtype(torch.float64)
    field, yardstick, rows = square_opening(), plain_asm_seconds(2048), {}
    points = osy.Grid.from_axes(field.grid.x[PROBES[1]], field.grid.y[PROBES[0]])
    for distance in (0.01, 0.103):
        truth = osy.propagate(field, distance, points, "direct").data
        for name, step in contenders(field, distance):
            missed = 10 ** (-snr(step()[PROBES], truth) / 20)
            rows.setdefault(name, []).extend([f"{seconds(step, 2) / yardstick:.2f}", f"{missed:.0e}"])
    print_table(["", "time at 10 mm", "error", "time at 103 mm", "error"], [[name, *row] for name, row in rows.items()])
    print("Times are in plain ASM steps.")


if __name__ == "__main__":
    main()
