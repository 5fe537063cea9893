"""Whole benches with no grids: their targets, and then POPPY, HCIPy, LightPipes and TorchOptics beside them.

A peer that is not installed is left out. Keep the peers apart from the project, in a folder on PYTHONPATH.
"""

import importlib
import importlib.util
import time
from functools import partial

import bench_peers as peers
import torch
from bench_truths import VIEWS, bench, on_view, score, truth_of
from common import alone, error, finish, plain_asm_seconds, print_table, report, seconds

import optisys as osy
from optisys import elements as el

GRIDLESS = {"grid": "auto", "tolerance": 1e-4}

COLD_BENCHES = {
    "beam expander": lambda: osy.load("beam_expander"),
    "Hubble": lambda: osy.load("hubble"),
    "X-ray focus": lambda: bench(1.42e-9, el.Gaussian(1.86e-3), el.ThinLens(3.0), 3.0, el.Detector()),
    "spatial filter": lambda: bench(
        633e-9,
        *(el.FlatTop("circle", 0.01), el.ThinLens(0.15), 0.15, el.Aperture("circle", 20e-6)),
        *(0.15, el.ThinLens(0.15), 0.15, el.Detector()),
    ),
}

DETECTORS = {"oalqg": "atoms", "beam_expander": "screen", "hubble": "focus", "vortex_coronagraph": "camera"}

# For each bench: the peer, its method and grid, and its set-up with the tuned numbers.
CONTENDERS = {
    "oalqg": [
        ("POPPY", "pilot beam, paraxial, 1024²", peers.poppy_oalqg, 256, 4),
        ("HCIPy", "angular spectrum, 1024² of 1 µm", peers.hcipy_oalqg, 1024, 1e-6),
        ("LightPipes", "Forvard, paraxial, 1024²", peers.pipes_oalqg, 1024, 1.25e-6),
        ("TorchOptics", "DIM, 512² to 1024² of 1 µm", peers.torch_oalqg, 1e-6),
    ],
    "beam_expander": [
        ("POPPY", "pilot beam, paraxial, 128²", peers.poppy_expander, 8, 16),
        ("HCIPy", "matrix transforms, paraxial, 48² and 32²", peers.hcipy_expander, 32),
        ("LightPipes", "spherical coordinates, paraxial, 128²", peers.pipes_expander, 128, 50e-6),
    ],
    "hubble": [
        ("POPPY", "pilot beam, 512²", peers.poppy_hubble, 256, 2),
        ("HCIPy", "reduced by hand to one matrix transform, 256²", peers.hcipy_hubble, 256),
        ("LightPipes", "spherical coordinates, 512²", peers.pipes_hubble, 256, 2),
    ],
    "vortex_coronagraph": [
        ("POPPY", "matrix transforms, 65² and 2015²", peers.poppy_vortex, 65, 31),
        ("HCIPy", "multi-scale vortex, 256²", peers.hcipy_vortex, 256),
        ("LightPipes", "FFTs, 2048²", peers.pipes_vortex, 64, 32),
        ("TorchOptics", "Fresnel DIM, 65² and 2015²", peers.torch_vortex, 65, 31),
    ],
}

MODULES = {"POPPY": "poppy", "HCIPy": "hcipy", "LightPipes": "LightPipes", "TorchOptics": "torchoptics"}

NOTES = """\
Times are in plain ASM steps. An error is relative L2, in the complex field at the same points; the coronagraph's is
the star's power on the camera, which is zero in truth. A peer is allowed one complex factor, and is not timed for the
way from its last plane to those points, which for the coronagraph is the last lens. Its edges are weighted by area.
TorchOptics cannot express the expander or Hubble: its steps keep the pitch, and those need over 10⁴ samples a side.
HCIPy cannot follow Hubble from mirror to mirror, since its Fresnel step keeps the grid.
The paraxial rows miss the OALQG and the expander by that approximation, which no finer grid mends."""


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def warm_up():
    """Pay for the imports on a tiny system, and keep nothing else from it."""
    bench(5e-7, el.Gaussian(1e-4), el.Aperture("circle", 3e-4), 0.1, el.Detector(1e-3))()
    osy.clear_cache()


def first_run_seconds(name):
    warm_up()
    return timed(lambda: COLD_BENCHES[name]()())[1]


def oalqg_seconds():
    """Planning, forward, and forward and backward; then the metasurface's phase, whose design is not timed."""
    system = osy.load("oalqg", GRIDLESS)
    warm_up()
    planning, forward = timed(system.plan)[1], seconds(system)
    phase = system["metasurface"].phase.requires_grad_()
    training = seconds(lambda: system().metrics["atoms"]["uniformity"].backward(), 3)
    return planning, forward, training, phase.detach().numpy()


def report_targets(yardstick):
    """Returns the OALQG's phase."""
    (planning, forward, training, phase), _ = alone(oalqg_seconds)
    report("OALQG at 1e-4, planning from a cold cache, in plain ASM steps", planning / yardstick, at_most=3)
    report("  forward", forward / yardstick, at_most=0.4)
    report("  forward and backward", training / yardstick, at_most=1)
    for name in COLD_BENCHES:
        took, peak = alone(first_run_seconds, name)
        report(f"{name}, plan and first run, in plain ASM steps", took / yardstick, at_most=2)
        report("  its peak memory, GB", peak / 1e9, at_most=1)
    return phase


def ours(name, phase):
    """Load a bench with its detector on the view, and return its run."""
    changes = {f"{DETECTORS[name]}.grid": VIEWS[name]}
    if name == "oalqg":
        changes |= GRIDLESS | {"metasurface.phase": torch.from_numpy(phase)}
    if name == "vortex_coronagraph":
        changes["camera.window"] = None
    system = osy.load(name, changes)
    return lambda: system()[DETECTORS[name]].data


def measured(set_up, yardstick):
    """A run's result, and its times with the set-up and warm."""
    run, preparing = timed(set_up)
    found, first = timed(run)
    warm = timed(run)[1] if first > 1 else seconds(run, 3)
    return found, [f"{took / yardstick:.2g}" for took in (preparing + first, warm)]


def installed_peers():
    for peer, module in MODULES.items():
        if importlib.util.find_spec(module):
            importlib.import_module(module)
            yield peer
        else:
            print(f"{peer} is not installed, and is left out.")


def main():
    yardstick = plain_asm_seconds(2048)
    report("plain ASM at 2048², seconds", yardstick)
    phase = report_targets(yardstick)

    torch.set_default_dtype(torch.float64)
    installed, rows = list(installed_peers()), []
    warm_up()
    for name, contenders in CONTENDERS.items():
        truth = truth_of(name, phase)
        osy.clear_cache()
        found, times = measured(partial(ours, name, phase), yardstick)
        missed = score(name, found.numpy(), None) if truth is None else error(found, torch.from_numpy(truth))
        rows.append([name, "optisys", "no grids", *times, f"{missed:.1e}"])
        if name == "oalqg":
            report("OALQG at 1e-4, error at the atoms against the continuous system", missed, at_most=1e-4)
        for peer, method, set_up, *numbers in contenders:
            if peer in installed:
                last_plane, times = measured(partial(set_up, *[phase] * (name == "oalqg"), *numbers), yardstick)
                rows.append([name, peer, method, *times, f"{score(name, on_view(name, *last_plane), truth):.1e}"])
    print()
    print_table(["bench", "library", "method and grid", "time with set-up", "warm", "error"], rows)
    print(NOTES)
    finish()


if __name__ == "__main__":
    main()
