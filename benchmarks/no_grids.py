"""Whole benches with no grids: their targets, and then POPPY, HCIPy, LightPipes, TorchOptics and FINUFFT beside them.

A peer that is not installed is left out. Keep the peers apart from the project, in a folder on PYTHONPATH.
"""

import importlib
import importlib.util
from functools import partial

from common import alone, error, finish, plain_asm_seconds, print_table, report, seconds, timed

import torch
from benches import bench

import no_grid_peers as peers
import optisys as osy
from no_grid_truths import HOLE, INCH, IRIS, RED, RELAY_FOCUS, TO_SCREEN, VIEWS, on_view, score, truth_of
from optisys import elements as el

GOAL = 1e-4
GRIDLESS = {"grid": "auto", "tolerance": GOAL}

COLD_BENCHES = {
    "X-ray focus": lambda: bench(1.42e-9, el.Gaussian(1.86e-3), el.ThinLens(3.0), 3.0, el.Detector()),
    "spatial filter": lambda: bench(
        633e-9,
        *(el.FlatTop("circle", 0.01), el.ThinLens(0.15), 0.15, el.Aperture("circle", 20e-6)),
        *(0.15, el.ThinLens(0.15), 0.15, el.Detector()),
    ),
}

DETECTORS = {"oalqg": "atoms", "beam_expander": "screen", "hubble": "focus", "vortex_coronagraph": "camera"}

# For each bench: the peer, its method, its set-up, and the numbers for that from the coarsest grid to the finest.
CONTENDERS = {
    "oalqg": [
        ("POPPY", "pilot beam, paraxial", peers.poppy_oalqg, [(256, 4), (512, 4)]),
        ("HCIPy", "angular spectrum", peers.hcipy_oalqg, [(1024, 1e-6), (2048, 0.5e-6), (4096, 0.25e-6)]),
        ("LightPipes", "Forvard, paraxial", peers.pipes_oalqg, [(1024, 1.25e-6), (2048, 0.625e-6)]),
        ("TorchOptics", "direct integration", peers.torch_oalqg, [(1e-6,), (0.5e-6,)]),
    ],
    "beam_expander": [
        ("POPPY", "pilot beam, paraxial", peers.poppy_expander, [(8, 16), (16, 32), (32, 32)]),
        ("HCIPy", "matrix transforms, paraxial", peers.hcipy_expander, [(32,), (128,), (512,)]),
        ("LightPipes", "spherical coordinates, paraxial", peers.pipes_expander, [(128, 50e-6), (512, 50e-6)]),
    ],
    "hubble": [
        ("POPPY", "pilot beam", peers.poppy_hubble, [(256, 2), (512, 2), (768, 2), (1024, 2)]),
        ("HCIPy", "one matrix transform, by hand", peers.hcipy_hubble, [(256,), (512,), (768,), (1024,)]),
        ("LightPipes", "spherical coordinates", peers.pipes_hubble, [(256, 2), (512, 2), (768, 2), (1024, 2)]),
    ],
    "relay": [
        ("POPPY", "pilot beam, paraxial", peers.poppy_relay, [(256, 4), (1024, 4)]),
        ("HCIPy", "angular spectrum", peers.hcipy_relay, [(1024,), (4096,)]),
        ("LightPipes", "Forvard, paraxial", peers.pipes_relay, [(1024,), (4096,)]),
    ],
    "screen": [("FINUFFT", "Barnett's method", peers.barnett_screen, [(128,), (144,), (160,), (192,)])],
    "vortex_coronagraph": [
        ("POPPY", "matrix transforms", peers.poppy_vortex, [(65, 31)]),
        ("HCIPy", "multi-scale vortex", peers.hcipy_vortex, [(256,)]),
        ("LightPipes", "FFTs", peers.pipes_vortex, [(64, 32)]),
        ("TorchOptics", "Fresnel's integral", peers.torch_vortex, [(65, 31)]),
    ],
}

MODULES = {name: name.lower() for name in ("POPPY", "HCIPy", "TorchOptics", "FINUFFT")} | {"LightPipes": "LightPipes"}

NOTES = """\
Times are in plain ASM steps. An error is relative L2, in the complex field at the same points; the coronagraph's is
the star's power on the camera, which is zero in truth. A peer is allowed one complex factor, and is not timed for the
way from its last plane to those points, which for the coronagraph is the last lens. Its edges are weighted by area.
TorchOptics cannot express the expander or Hubble: its steps keep the pitch, and those need over 10⁴ samples a side.
HCIPy cannot follow Hubble from mirror to mirror, since its Fresnel step keeps the grid.
Each peer's grid is refined until it reaches 1e-4, or up to about 4096² samples.
The paraxial rows miss the OALQG and the expander by that approximation, which no finer grid mends."""


def warm_up():
    """Pay for the imports on small systems in both bases, and keep nothing else from them."""
    bench(5e-7, el.Gaussian(1e-4), el.Polygon(5, 3e-4), 0.1, el.Detector(1e-3))()
    osy.load("hubble", {"star.size": "1 m"})()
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
    if name == "screen":
        parts = el.FlatTop("circle", HOLE), TO_SCREEN, (el.Detector(), osy.Grid(**VIEWS[name]))
        return partial(last_field, bench(RED, *parts, method="fresnel", tolerance=GOAL), "end")
    if name == "relay":
        lenses = [el.ThinLens(RELAY_FOCUS, diameter=INCH) for _ in range(2)]
        parts = el.Gaussian(IRIS / 2), el.Aperture("circle", IRIS), RELAY_FOCUS, lenses[0], 2 * RELAY_FOCUS, lenses[1]
        view = el.Detector(), osy.Grid(**VIEWS[name])
        return partial(last_field, bench(RED, *parts, RELAY_FOCUS, view, tolerance=GOAL), "end")
    changes = {f"{DETECTORS[name]}.grid": VIEWS[name], "tolerance": GOAL}
    if name == "oalqg":
        changes |= GRIDLESS | {"metasurface.phase": torch.from_numpy(phase)}
    if name == "vortex_coronagraph":
        changes |= {"camera.window": None, "tolerance": 1e-3}  # its leak is then less than any peer's
    return partial(last_field, osy.load(name, changes), DETECTORS[name])


def last_field(system, detector):
    return system()[detector].data


def measured(set_up):
    """A run's result, and its seconds with the set-up and warm. Those of a quick run are each a median of three."""
    osy.clear_cache()
    run, preparing = timed(set_up)
    found, first = timed(run)
    if preparing + first < 1:
        return found, seconds(lambda: set_up()(), 3, before=osy.clear_cache), seconds(run, 3)
    return found, preparing + first, None if first > 5 else timed(run)[1] if first > 1 else seconds(run, 3)


def peer_rows(name, set_up, grids, truth):
    """Yield the numbers, the seconds and the error of each grid, up to the first that meets the goal."""
    for numbers in grids:
        last_plane, *times = measured(partial(set_up, *numbers))
        yield numbers, times, (missed := score(name, on_view(name, *last_plane), truth))
        if missed <= GOAL:
            return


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

    def in_steps(*times):
        return ["" if took is None else f"{took / yardstick:.2g}" for took in times]

    torch.set_default_dtype(torch.float64)
    installed, rows = list(installed_peers()), []
    warm_up()
    for name, contenders in CONTENDERS.items():
        truth = truth_of(name, phase)
        found, own, warm = measured(partial(ours, name, phase))
        missed = score(name, found.numpy(), None) if truth is None else error(found, torch.from_numpy(truth))
        rows.append([name, "optisys", "no grids", *in_steps(own, warm), f"{missed:.1e}", ""])
        report(f"{name}, error", missed, at_most=GOAL)
        for peer, method, set_up, grids in contenders:
            if peer in installed:
                set_up = partial(set_up, *[phase] * (name == "oalqg"))
                for numbers, times, missed in peer_rows(name, set_up, grids, truth):
                    ratio = f"{times[0] / own:.2g}"
                    rows.append([name, peer, f"{method} {numbers}", *in_steps(*times), f"{missed:.1e}", ratio])
    print()
    print_table(["bench", "library", "method and grid", "with set-up", "warm", "error", "time over ours"], rows)
    print(NOTES)
    finish()


if __name__ == "__main__":
    main()
