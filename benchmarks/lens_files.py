"""Focus a flat top through every `.zmx` file under a folder, and compare its field with a sum over the file's rays.

    python benchmarks/lens_files.py FOLDER

Files with the same bytes count once. `lens_file_truths.py` has the sum, which is for round lenses only.
"""

import collections
import functools
import sys
import warnings
from pathlib import Path

from common import finish, plain_asm_seconds, report, timed

import numpy as np
from time_limits import OutOfTime, time_limit

import optisys as osy
from lens_file_truths import Design
from optisys import elements as el

TOLERANCE, FILL, MOST_STEPS, SAMPLES = 1e-2, 0.8, 25, 17


def focusing(design, lens, radius, view):
    """A flat top on the lens's first plane, with the object's wavefront, and a view of the paraxial image."""
    system = osy.System(design.wavelength, index=design.first_index, tolerance=TOLERANCE)
    system.add("beam", el.FlatTop("circle", 2 * radius)).add("lens", lens).add("image", el.Detector(), view)
    if np.isfinite(design.object_distance):
        system.add("object", el.ThinLens(-design.object_distance)).connect("beam", "object").connect("object", "lens")
    else:
        system.connect("beam", "lens")
    return system.connect("lens", "image", design.image_distance, index=design.last_index)


def judge(path, seconds):
    """The outcome for one file, and its error or a message."""
    try:
        lens = el.Lens(file=path)
    except osy.OptisysError as error:
        return "not read", str(error).replace(str(path), "")
    design = Design(path)
    radius = FILL * design.pupil_radius()
    sine = design.sine_at_image(radius)
    if not radius * sine > design.wavelength:
        return "no image on the axis", ""
    view = osy.Grid(SAMPLES, design.wavelength / (4 * design.last_index * sine))
    try:
        with time_limit(seconds, is_wall_time=True), warnings.catch_warnings(record=True, action="always") as warned:
            found = focusing(design, lens, radius, view)()["image"].data[SAMPLES // 2].numpy()
    except OutOfTime:
        return "unfinished", ""
    except osy.OptisysError as error:
        return "refused", str(error)
    if not design.is_round(radius):
        return "run, with no truth", ""
    truth = design.image(radius, view.x.numpy())
    error = np.linalg.norm(found * np.exp(1j * np.angle(np.vdot(found, truth))) - truth) / np.linalg.norm(truth)
    outcome = ("right" if error <= TOLERANCE else "wrong") + ", with a warning" * bool(warned)
    return outcome, f"{error:.0e} {warned[0].message if warned else ''}"


def main(folder):
    files = {path.read_bytes(): path for path in sorted(Path(folder).rglob("*.[zZ][mM][xX]"))}
    yardstick, counts = plain_asm_seconds(2048), collections.Counter()
    for path in files.values():
        with np.errstate(all="ignore"):
            (outcome, remark), taken = timed(functools.partial(judge, path, MOST_STEPS * yardstick))
        counts[outcome] += 1
        print(f"{path.name[-30:]:<30} {taken / yardstick:5.1f}  {outcome}  {remark[:200]}", flush=True)
    report("silently wrong", counts.pop("wrong", 0), at_most=0, form="d")
    for outcome, count in counts.most_common():
        report(outcome, count, form="d")
    finish()


if __name__ == "__main__":
    main(sys.argv[1])
