"""Pictures and flat optics. Name the parts to run: camera, doublet, metalens.

The last runs DFlat too, if that is installed: `pip install dflat-opt`.
"""

import importlib.util
import math
import sys

from common import alone, error, finish, plain_asm_seconds, print_table, report, seconds, timed

import numpy as np
import torch
from benches import bench
from truth import kernel

import optisys as osy
from optisys import elements as el


def camera_times():
    system = osy.load("hybrid_camera")
    cold = timed(system)[1]

    def further():
        system["scene"].values = torch.rand(512, 512, 3, dtype=torch.float64)
        system()

    return cold, seconds(further)


def crop_error(row, column, side=2, nodes=7):
    """A few colour pixels of the whole field, against the sum over points within each, one field point at a time."""
    values, system = torch.zeros(512, 512, 3, dtype=torch.float64), osy.load("hybrid_camera")
    values[row : row + side, column : column + side] = torch.rand(side, side, 3, generator=torch.manual_seed(0))
    system["scene"].values, step = values, system["scene"].angular_pitch[0]
    images = system()["camera"].irradiance() * 6.9e-6**2
    top, left = divmod(int(images.sum(0).argmax()), 512)
    places, weights = (torch.from_numpy(part) / 2 for part in np.polynomial.legendre.leggauss(nodes))
    x, y = (((first + torch.arange(side))[:, None] + places - 255.5).flatten() * step for first in (column, row))
    y, x = torch.meshgrid(y, x, indexing="ij")
    secants, lit = (1 + x**2 + y**2).sqrt(), values[row : row + side, column : column + side]
    shares = torch.kron(lit.movedim(-1, 0).flip(0).contiguous(), torch.outer(weights, weights)) / secants**4
    shares, truths = 0.01 * shares / shares.sum((1, 2)).mean(), []
    for wavelength, share in zip(system.wavelength.tolist(), shares, strict=True):
        waves = el.PlaneWave(tilt=tuple((part / secants).asin().flatten() for part in (x, y)))
        sensor = el.Camera(6.9e-6, 9, center=((left - 255.5) * 6.9e-6, (top - 255.5) * 6.9e-6))
        points = bench(wavelength, waves, system["lens"], system["gap"].distance, sensor)
        truths.append(torch.tensordot(share.flatten(), points().metrics["end"]["image"], 1))
    return error(images[:, top - 4 : top + 5, left - 4 : left + 5], torch.stack(truths))


def camera(step):
    (cold, further), peak = alone(camera_times)
    report("hybrid_camera from cold, in plain ASM steps", cold / step, 30)
    report("a further picture", further / step, 1)
    report("peak memory in GB", peak / 1e9, 2)
    for name, place in ("the centre", (256, 250)), ("a corner", (505, 503)):
        report(f"error of a crop at {name}", crop_error(*place), 1e-3)


def doublet(step):
    system = osy.load("metalens_doublet")
    report("metalens_doublet: its least Strehl ratio at the start", float(system().metrics["focus"]["strehl"].min()))
    report("optimising it, in plain ASM steps", timed(lambda: osy.optimize(system))[1] / step, 300)
    report("its least Strehl ratio then", float(system().metrics["focus"]["strehl"].min()), at_least=0.8)


def metalens(step, wavelength=633e-9, cell=4e-7, count=501, f=4e-4, view=osy.Grid(65, 4e-7)):  # noqa: B008
    """The focus of a round metalens of 0.2 mm and NA 0.24, from the phases of its cells."""
    x = (np.arange(count) - count // 2) * cell
    phase = -2 * np.pi / wavelength * (np.sqrt(x**2 + x[:, None] ** 2 + f**2) - f)
    cells = np.exp(1j * phase) * (np.hypot(x, x[:, None]) <= count * cell / 2)
    parts = (x[:, None] + cell * np.array([-1, 1]) / math.sqrt(12)).ravel()
    sources = np.kron(cells, np.full((2, 2), cell**2 / 4))
    truth = (
        abs(np.array([(kernel(at - parts, parts[:, None], f, wavelength) * sources).sum() for at in view.x.numpy()]))
        ** 2
    )

    def ours():
        return bench(wavelength, el.PlaneWave(), el.Mask(cells, cell), f, (el.Detector(), view))()["end"].irradiance()

    def dflat(factor):
        from dflat.propagation import ASMPropagation

        method = ASMPropagation(
            [count] * 2, [cell] * 2, f, [65, 65], [cell] * 2, [wavelength], manual_upsample_factor=factor
        )
        return method(*(torch.from_numpy(part)[None, None] for part in (abs(cells), phase)))[0][0, 0].double() ** 2

    jobs = {"optisys": ours}
    if importlib.util.find_spec("dflat"):
        jobs |= {f"DFlat, each cell {n} × {n} samples": lambda n=n: dflat(n) for n in (1, 3)}
    rows = []
    for name, job in jobs.items():
        line = job()[32].numpy()
        rows.append(
            (
                name,
                f"{seconds(job, 3, osy.clear_cache) / step:.2g}",
                f"{np.linalg.norm(line - truth) / np.linalg.norm(truth):.0e}",
            )
        )
    print_table(("", "from cold", "error of the irradiance"), rows)


if __name__ == "__main__":
    parts, step = {"camera": camera, "doublet": doublet, "metalens": metalens}, plain_asm_seconds(2048)
    print(f"a plain ASM step takes {step:.2f} s")
    for name in sys.argv[1:] or parts:
        parts[name](step)
    finish()
