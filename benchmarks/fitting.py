"""Fits, error bars and feedback, against benches in NumPy. Name the parts to run: speed, errors, tweezers, microscope.

`errors` takes about twenty minutes. `microscope` needs the path of the measured stack
`fixtures/psf_wl520nm_z300nm_x130nm_na0.85_n1.0.tif` of https://github.com/david-hoffman/pyotf, in `PSF_STACK`.
"""

import os
import sys
import warnings

from common import finish, plain_asm_seconds, report, timed

import lab_truth as lab
import numpy as np
from PIL import Image, ImageSequence

import optisys as osy
from optisys import elements as el


def focal_fit(system, truth, means, rng):
    return osy.fit(system, list(truth), lab.focal_frames([lab.noisy(mean, rng) for mean in means]))


def speed(benches=8):
    step, times, worst = plain_asm_seconds(2048), [], 0.0
    for seed in range(benches):
        truth = lab.hidden(seed)
        means = [lab.focal_frame(truth, defocus) for defocus in lab.DEFOCI]
        osy.clear_cache()
        fit, taken = timed(lambda: focal_fit(lab.focal_model(), truth, means, np.random.default_rng(0)))  # noqa: B023
        times.append(taken / step)
        worst = max(worst, abs(lab.misses(fit, truth)).max())
    report("23 values from three frames, the first fit of a process, in plain ASM steps", times[0], 30)
    report(f"the median of {benches} benches", np.median(times), 30)
    report("the slowest", max(times), 30)
    report("the farthest value from its truth, in error bars", worst, 4)


def errors(draws=200):
    truth, rng = lab.hidden(0), np.random.default_rng(1)
    means = [lab.focal_frame(truth, defocus) for defocus in lab.DEFOCI]
    system = lab.focal_model()  # each fit starts where the last has ended
    misses = np.array([lab.misses(focal_fit(system, truth, means, rng), truth) for _ in range(draws)])
    report(f"per cent of the values within one error bar, in {draws} draws", 100 * (abs(misses) < 1).mean(), 73, 63)
    report("the greatest bias of a variable, in error bars", abs(misses.mean(0)).max())


def tweezers():
    real, rng = lab.Tweezers(), np.random.default_rng(0)
    system = real.model()

    def designed():
        system["slm"].phase = {"wgs": {"through": "traps"}}
        system.plan()
        return lab.uniformity(real.site_powers(system["slm"].phase))

    report("uniformity of the nominal model's hologram", designed(), 0.9)
    report("after five rounds of feedback alone", osy.feedback(system, real.site_powers)[-1]["uniformity"], form=".5f")
    osy.fit(system, list(real.values), [real.frame(defocus, rng) for defocus in (-4, 0, 4)])
    report("after a fit and a new design", designed(), at_least=0.99, form=".5f")
    report("and five rounds", osy.feedback(system, real.site_powers)[-1]["uniformity"], at_least=0.998, form=".7f")


def microscope(side=48, planes=(-6, -3, 0, 3, 6), f=3e-3):
    """A fluorescent bead through focus. Its image is modelled in reverse, as the pupil's light focused on the bead."""
    if "PSF_STACK" not in os.environ:
        return print("PSF_STACK is not set")
    stack = np.array([np.asarray(page) for page in ImageSequence.Iterator(Image.open(os.environ["PSF_STACK"]))], float)
    dark = stack[:, :12, :12]
    middle, row, column = np.unravel_index(stack.argmax(), stack.shape)
    crops = stack[:, row - side // 2 : row + side // 2, column - side // 2 : column + side // 2]
    gain = 0.46  # electrons for each count, assumed, since the file does not give it
    system = osy.System("520 nm").add("pupil", el.Gaussian(4 * f, power=1e-11))
    system.add("optics", el.Zernike(dict.fromkeys(range(2, 23), 0.0), 0.85 * f))
    system.add("objective", el.Objective(f, 0.85))
    camera = el.Camera("130 nm", side, "10 ms", read_noise=gain * dark.std(), gain=gain, offset=dark.mean())
    system.add("camera", camera).connect("pupil", "optics").connect("optics", "objective")
    system.connect("objective", "camera", name="focus")
    frames = [
        {"detector": "camera", "values": crops[middle + n], "overrides": {"focus.distance": n * 3e-7}} for n in planes
    ]
    variables = [*(f"optics.coefficients.{j}" for j in range(2, 23)), "pupil.power", "pupil.waist", "camera.offset"]
    with warnings.catch_warnings(action="ignore", category=osy.SamplingWarning):
        fit, taken = timed(lambda: osy.fit(system, variables, frames))
    print(fit, *fit.warnings, sep="\n")
    data, model = (
        np.stack([getattr(item, key) for item in fit.comparisons]) - dark.mean() for key in ("data", "model")
    )
    report(
        "a measured bead: the relative L2 difference of the frames", np.linalg.norm(data - model) / np.linalg.norm(data)
    )
    report("in plain ASM steps", taken / plain_asm_seconds(2048))
    return fit


if __name__ == "__main__":
    parts = {"speed": speed, "errors": errors, "tweezers": tweezers, "microscope": microscope}
    for name in sys.argv[1:] or parts:
        parts[name]()
    finish()
