"""Red, green and blue as bands of wavelengths."""

import torch
from torch import Tensor

from optisys.plugin import constant

_BORDERS = 495e-9, 590e-9  # from blue to green, and from green to red


def colour_bands(wavelength: Tensor) -> Tensor:
    """Return for each wavelength, [n], its colour: 0 for red, 1 for green and 2 for blue.

    Of three wavelengths the longest is red and the shortest blue, whatever they are.
    """
    values = constant(wavelength).reshape(-1)
    if len(values) == 3:
        return values.argsort(descending=True).argsort()
    return 2 - torch.bucketize(values, values.new_tensor(_BORDERS))
