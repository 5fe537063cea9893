"""Further benches as they stand on tables, each as a function that returns the system and its inputs."""

import math

import numpy as np
import torch
from benches import bench

import optisys as osy
from optisys import elements as el

RED, GREEN = 633e-9, 532e-9
DISPLAY = osy.Grid((1920, 1080), 8e-6)


def _phase(shape, most):
    return torch.from_numpy(np.random.default_rng(0).uniform(0, most, shape))


def display(has_filter=False):
    phase, lenses = _phase(DISPLAY.shape, 2 * math.pi), [el.ThinLens(0.1) for _ in range(2)]
    relay = (0.1, lenses[0], 0.1, el.Aperture("square", 3e-3), 0.1, lenses[1]) if has_filter else ()
    slm = el.SLM(8e-6, phase=torch.nn.Parameter(phase) if has_filter else phase)
    system = bench(GREEN, el.PlaneWave(), slm, *relay)
    for depth in (50, 60, 70):
        system.add(name := f"at_{depth}", el.Plane(), DISPLAY).connect("end", name, 0.1 * has_filter + depth / 1e3)
    return system, None


def metasurface_doublet():
    """A corrector in the stop, and a lens of NA 0.44 on the far side of the glass."""
    focus, angle = 342.5e-6, math.radians(25)
    radii = [np.hypot(at, at[:, None]) for n in (978, 2000) for at in [(np.arange(n) - (n - 1) / 2) * 320e-9]]
    phases = 20 * (radii[0] / 156.5e-6) ** 4, -math.pi * radii[1] ** 2 / (GREEN * focus)
    system = osy.System(GREEN, tolerance=1e-2).add("wave", el.PlaneWave(tilt=(angle, 0)))
    system.add("first", el.Metasurface(313e-6, 320e-9, phases[0], "circle"))
    system.add("second", el.Metasurface(cell=320e-9, phase=phases[1]))
    system.add("end", el.Detector({"size": 2e-5, "center": (focus * math.sin(angle), 0)}))
    system.connect("wave", "first").connect("first", "second", 5e-4, index=1.46).connect("second", "end", focus)
    return system, None


def hexagons():
    system, size = osy.System(RED).add("laser", el.Gaussian(1e-3)).add("end", el.Detector(2e-3)), 3e-4
    for q, r in ((q, r) for q in range(-3, 4) for r in range(-3, 4) if 0 < max(abs(q), abs(r), abs(q + r)) < 4):
        segment = el.Polygon(6, size / 0.75**0.5, center=(size * r * 0.75**0.5, size * (q + r / 2)))
        system.add(name := f"segment_{q + 3}_{r + 3}", segment).connect("laser", name).connect(name, "end", 0.5)
    return system, None


def fibre():
    plates = [el.SLM(16e-6, phase=torch.nn.Parameter(phase.clone())) for phase in _phase((3, 128, 128), 1.0)]
    return bench(RED, el.Gaussian(3e-4), plates[0], 0.05, plates[1], 0.05, plates[2], 0.05, el.Fiber(3e-4)), None


def fed_onto_tilted_detector():
    x, y = (grid := osy.Grid(32, 1e-6)).coordinates()
    system = bench(RED, el.Plane(), 2e-4, el.Detector(window=1e-4, tilt=(math.radians(35), 0)))
    return system, {"0": osy.Field(torch.exp(-(x**2 + y**2) / 3e-6**2), grid, RED)}


def decentred_focus():
    parts = el.Gaussian(2e-3, center=(0, 5e-4)), el.ThinLens(0.05, center=(0, 5e-4)), 0.0495
    window = {"size": 6e-5, "center": (0, 5e-4 * 2**0.5)}
    return bench(550e-9, *parts, el.Detector(window, tilt=(0, math.pi / 4))), None


def slits():
    parts = el.Gaussian(5e-4), el.Aperture("circle", 1e-3), 0.03, el.Grating(1e-4, "slits"), 0.2, el.Detector(1e-3)
    return bench(RED, *parts, method="fresnel"), None


def two_detectors():
    parts = el.Gaussian(1e-3), el.Aperture("circle", 2e-3), 0.05, el.Detector(3e-3), 0.05, el.Detector(3e-3)
    return bench(RED, *parts), None


def cubic_phase():
    row = 20 * np.linspace(-2, 2, 624) ** 3
    slm = el.SLM(32e-6, phase=row + row[:, None])
    return bench(RED, el.Gaussian(4e-3), slm, 0.2, el.ThinLens(0.2), 0.2, el.Detector(2e-3)), None


def filled_expander():
    lenses = el.ThinLens(0.02, diameter=0.0127), el.ThinLens(0.2, diameter=0.0254)
    return bench(RED, el.Gaussian(1e-3), 0.05, lenses[0], 0.22, lenses[1], 0.3, el.Detector()), None


ROWS = (
    display,
    metasurface_doublet,
    hexagons,
    fibre,
    fed_onto_tilted_detector,
    decentred_focus,
    slits,
    two_detectors,
    cubic_phase,
    filled_expander,
)
