"""Pupils, volumes, the dark hole and examples of other libraries. Name the parts to run: speed, hole, examples.

The other libraries run too if all are installed: `pip install hcipy poppy prysm dLux LightPipes diffractsim`.
"""

import itertools
import sys

from common import finish, plain_asm_seconds, print_table, random_field, report, seconds, timed

import numpy as np
import torch
from benches import bench
from peer_examples import ELT_OMITTED, EXAMPLES, middle, strut

import optisys as osy
from optisys import elements as el


def telescope(rings, size, gap, omit, struts):
    """Its focus is 32 λ/D wide."""
    f, mirror = 20 * (2 * rings + 1) * size, el.SegmentedMirror(rings, size, gap, omit)
    system = bench(1e-6, el.PlaneWave(irradiance=1.0), mirror, el.Pupil(blocked=struts))
    return system.add("focus", el.Detector(640e-6)).connect("end", "focus", 2 * f, "fraunhofer", focal_length=f)


def speed(step):
    keck = 3, 1.56, 0.003, [0], strut(0.025, 0, count=6)
    elt = 17, 1.256, 0.004, ELT_OMITTED, strut(1 / 3, 30, count=6)
    for name, keys, target in ("36", keck, 1), ("798", elt, 10):
        cold = seconds(lambda keys=keys: telescope(*keys)(), 3, osy.clear_cache)
        report(f"{name} segments with struts from cold, in plain ASM steps", cold / step, target)
    system, pistons = telescope(*keck), itertools.count(1)

    def moved():
        system["1"].pistons = {7: 1e-9 * next(pistons)}
        system()

    report("36 segments after a piston changes", seconds(moved, 20) / step, 0.05)
    light = random_field(512)
    index = 1 + 1e-3 * torch.rand(100, 512, 512, dtype=torch.float64)

    def through(values):
        return el.Volume(100e-6, values, pitch=1e-6)(light).data[256, 256].abs()

    report("100 slices of 512²", seconds(lambda: through(index), 2) / step, 4)
    report("with the gradient", seconds(lambda: through(index.clone().requires_grad_()).backward(), 2) / step, 12)


def hole(step):
    system = osy.load("dark_hole")
    report("optimising dark_hole, in plain ASM steps", timed(lambda: osy.optimize(system))[1] / step)
    before, after = (
        osy.load("dark_hole", {"tolerance": 1e-4, "mirror.heights": heights})().metrics["hole"]["power"]
        for heights in (0.0, system["mirror"].heights)
    )
    report("its gain in contrast, at a tenth of the tolerance", float(before / after), at_least=1000, form=".0f")


def irradiance_error(found, truth):
    """A picture is allowed one factor, and to be turned by 180°, since the libraries' signs differ."""
    if truth.ndim < 2:
        return float(abs(found / truth - 1).max())
    pictures = (middle(np.asarray(item, float)) for item in (found, found[::-1, ::-1]))
    misses = (item * (item * truth).sum() / (item**2).sum() - truth for item in pictures)
    return min(map(np.linalg.norm, misses)) / np.linalg.norm(truth)


def examples(step):
    try:
        import example_peers as peers
    except ImportError:
        peers = None
    rows = []
    for name, (library, make) in EXAMPLES.items():
        run, truth = make()
        truth, row = np.abs(truth()) ** 2, [name.replace("_", " "), library]
        for work in [lambda run=run: np.abs(run()) ** 2] + ([getattr(peers, name)] if peers else []):
            found = work()  # which also pays for any imports and compiling
            osy.clear_cache()
            row += [f"{timed(work)[1] / step:.2g}", f"{irradiance_error(found, truth):.0e}".replace("e-0", "e-")]
        rows.append(row)
    print_table(["Example", "From", "Steps", "Error", "Its steps", "Its error"][: len(rows[0])], rows)


if __name__ == "__main__":
    yardstick = plain_asm_seconds(2048, 3)
    for part in sys.argv[1:] or ["speed", "hole", "examples"]:
        {"speed": speed, "hole": hole, "examples": examples}[part](yardstick)
    finish()
