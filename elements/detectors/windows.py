"""A detector's window, and integrals over parts of it on a planned grid."""

import math
from typing import Annotated, Any

import scipy.special
import torch
from torch import Tensor

from optisys import Grid, LengthPair
from optisys.contracts.imaging import CHIEF_RAY
from optisys.plugin import ArgumentError, Kind, cached, convert, fold_keys, real, span

from ..common.arguments import Box, SizePair
from ..common.placement import box_around


def _to_window(value: Any) -> dict[str, Any]:
    keys = fold_keys(value) if isinstance(value, dict) else {"size": value}
    if "size" not in keys or keys.keys() - {"size", "center"}:
        raise ArgumentError("expected a size, or {size, center}, such as {size: 2 mm, center: [1 mm, 0]}")
    center = keys.get("center", 0.0)
    follows = isinstance(center, str) and center.strip().lower().replace(" ", "_") == CHIEF_RAY
    return {"size": convert(keys["size"], SizePair), "center": CHIEF_RAY if follows else convert(center, LengthPair)}


Window = Annotated[
    Any, Kind(_to_window, "a size, or {size, center}", ("number", "string", "array", "object"), "length")
]


def window_box(window: dict[str, Any] | None) -> Box | None:
    """Return a `window` argument as a box."""
    if follows_chief_ray(window):
        raise ArgumentError(
            "this detector's window cannot follow the chief ray here: that needs a run of a whole system with sources "
            "of its own. Give it a center",
            "window",
        )
    return None if window is None else box_around(window["center"], window["size"])


def follows_chief_ray(window: Any) -> bool:
    """Whether a `window` argument is centred on the chief ray."""
    return isinstance(window, dict) and isinstance(window.get("center"), str) and window["center"] == CHIEF_RAY


def over_discs(density: Tensor, grid: Grid, x: Tensor, y: Tensor, radius: Any) -> Tensor:
    """Integrate a band-limited density, [..., y, x], over the discs at x, [..., columns], and y, [..., rows].

    Each chord is integrated exactly, and the chords by Gauss's rule in the angle. The result is [..., rows, columns].
    """
    lines, chords = (_disc_factors(grid, number, at, radius, density.device) for number, at in ((1, y), (0, x)))
    density = density.to(torch.complex128 if density.is_complex() else torch.float64)
    along = (lines.flatten(-3, -2).to(density) @ density).unflatten(-2, lines.shape[-3:-1])
    return torch.sum(along @ chords.mT.to(density), -3)


@cached
def _disc_factors(grid: Grid, number: int, centers: Tensor, radius: Any, device: torch.device) -> Tensor:
    """Return the weights, [..., chord, disc, sample], along x or along y."""
    halves, heights, weights = (part.to(centers.device) for part in disc_chords(grid, radius))
    middles = centers[..., None, :]
    if number:
        return grid.axes[1].weights_at(middles + heights).to(device)
    return (grid.axes[0].overlaps(middles - halves, middles + halves) * weights[..., None]).to(device)


def disc_chords(grid: Grid, radius: Any) -> tuple[Tensor, Tensor, Tensor]:
    """Return chords of a disc along x, by Gauss's rule in the angle: half their length, their y, and their width in y.

    Each is [chord, 1], in metres. They integrate any density that the grid holds.
    """
    count = math.ceil(4.5 * span(radius)[1] / min(grid.pitch)) + 14
    angles, weights = (real(part)[:, None] * math.pi / 2 for part in scipy.special.roots_legendre(count))
    halves, heights = (real(radius, "cpu") * part for part in (angles.cos(), angles.sin()))
    return halves, heights, halves * weights
