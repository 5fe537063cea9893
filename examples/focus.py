"""Find where a lens focuses a Gaussian beam. It is before the focal plane, as the Gaussian beam laws say."""

import math

import torch

import optisys as osy
from optisys import elements as el

distance = torch.nn.Parameter(torch.tensor(8e-3, dtype=torch.float64))

system = osy.System(wavelength="500 nm", grid=osy.Grid(128, "5 um"))
system.add("laser", el.Gaussian(waist="100 um"))
system.add("lens", el.ThinLens(focal_length="20 mm"))
system.add("camera", el.Detector(), grid=osy.Grid(65, "2 um"))
system.connect("laser", "lens")
system.connect("lens", "camera", distance=distance)

osy.optimize(system, loss=lambda result: -result.metrics["camera"]["peak"])

rayleigh_range = math.pi * 100e-6**2 / 500e-9
print(f"found {distance.item() * 1e3:.3f} mm; the laws give {20 / (1 + (20e-3 / rayleigh_range) ** 2):.3f} mm")
