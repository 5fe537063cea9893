"""Train optics and a small network together, in an ordinary torch loop, to read a beam's tilt from four pixels."""

import torch

import optisys as osy
from optisys import elements as el

torch.manual_seed(0)
grid = osy.Grid(48, "4 um")
x, y = grid.coordinates()

optics = osy.System("500 nm", grid)
optics.add("mask", el.Metasurface(phase=torch.nn.Parameter(torch.zeros(48, 48, dtype=torch.float64))))
optics.add("camera", el.Camera(pixel_pitch="96 um", pixels=2))
optics.connect("mask", "camera", distance="4 mm")
network = torch.nn.Sequential(torch.nn.Linear(4, 32), torch.nn.Tanh(), torch.nn.Linear(32, 2)).double()


def squared_error():
    tilts = 2 * torch.rand(16, 2, dtype=torch.float64) - 1  # in milliradians
    phase = 2e-3 * torch.pi / 500e-9 * (tilts[:, 0, None, None] * x + tilts[:, 1, None, None] * y)
    beams = osy.Field(torch.exp(-(x**2 + y**2) / 40e-6**2 + 1j * phase), grid, "500 nm")
    image = optics({"mask": beams}).metrics["camera"]["image"] / beams.power()[:, None, None]
    return (network(10 * image.flatten(1) - 2.5) - tilts).square().mean()


optimizer = torch.optim.Adam([*optics.parameters(), *network.parameters()], lr=0.02)
for step in range(151):
    optimizer.zero_grad()
    loss = squared_error()
    loss.backward()
    optimizer.step()
    if step % 50 == 0:
        print(f"step {step}: error {loss.sqrt().item():.3f} mrad")
