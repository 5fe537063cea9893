"""What a surface transmits of a plane wave: Fresnel's coefficients, with any thin films, by their matrices.

See Born and Wolf, Principles of Optics, section 1.6.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

Film = tuple[Tensor, Tensor]
"""An index and a thickness in metres."""


def transmissions(
    before: Tensor, behind: Tensor, films: Sequence[Film], tangential_squared: Tensor, wavelength: Tensor
) -> Tensor:
    """Return the complex transmissions of s and p light, [..., 2], scaled so that |t|² is the fraction of the power.

    `tangential_squared`, [..., 1], is (n·sin θ)². The films are in the order of the light, and add their own path.
    """

    def admittances(index: Tensor) -> tuple[Tensor, Tensor]:
        normal = torch.sqrt(index**2 - tangential_squared + 0j)
        return torch.cat([normal, index**2 / normal], -1), normal

    first, last = admittances(before)[0], admittances(behind)[0]
    electric, magnetic = torch.ones_like(last), last
    for index, thickness in reversed(films):
        own, normal = admittances(index)
        phase = 2 * math.pi * normal * thickness / wavelength
        cosine, sine = phase.cos(), phase.sin()
        electric, magnetic = (
            cosine * electric - 1j * sine * magnetic / own,
            cosine * magnetic - 1j * sine * electric * own,
        )
    return 2 * torch.sqrt(first * last) / (first * electric + magnetic)
