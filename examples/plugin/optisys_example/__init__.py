"""An example plug-in. After `pip install examples/plugin`, try `optisys run foggy_beam`."""

from pathlib import Path

import torch

import optisys as osy

FOGGY_BEAM = Path(__file__).parent / "foggy_beam.yaml"


class SoftStop(osy.ThinElement):
    """An opening whose transmission falls as a Gaussian.

    Args:
        radius: at which the amplitude has fallen to 1/e.
    """

    def __init__(self, radius: osy.Length) -> None:
        super().__init__()
        self.radius = radius

    def transmission(self, grid: osy.Grid, wavelength: torch.Tensor) -> torch.Tensor:
        x, y = grid.coordinates(wavelength.device)
        return torch.exp(-(x**2 + y**2) / self.radius**2)


class Fog(osy.Propagator):
    """Free space that absorbs.

    Args:
        depth: over which the power falls to 1/e.
    """

    def __init__(self, depth: osy.Length) -> None:
        super().__init__()
        self.depth = depth

    def forward(self, field: osy.Field, distance: torch.Tensor, to: osy.Grid) -> osy.Field:
        return osy.propagate(field, distance, to).times(torch.exp(-distance / (2 * self.depth))[..., None, None])
