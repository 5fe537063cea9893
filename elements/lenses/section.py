"""A lens for a report: its section with rays, its focal lengths, and its wavefront error."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from optisys.plugin import Layout, constant, format_si, real, span

from ..optics.zernike import degrees, zernike
from .paraxial import paraxial_focus
from .prescription import indices_of, is_mirror
from .rays import trace
from .surface_sequence import LensSegment, SurfaceSequence, sequence_of

_FAN, _RINGS, _SPOKES = 9, 12, 32
_TERMS = {
    4: "defocus",
    5: "oblique astigmatism",
    6: "astigmatism",
    7: "coma along y",
    8: "coma along x",
    9: "trefoil",
    10: "trefoil",
    11: "spherical aberration",
    22: "secondary spherical aberration",
    37: "tertiary spherical aberration",
}
"""By Noll's index."""


@torch.no_grad()
def lens_report(lens: LensSegment, layout: Layout, radius: float) -> dict[str, Any]:
    """Return what `Element.report_section` gives, for a collimated beam of this radius at the middle wavelength."""
    media = torch.broadcast_tensors(constant(layout.wavelength), constant(real(layout.index, "cpu")))
    wavelength, ambient = (part.flatten()[part.numel() // 2] for part in media)
    surfaces = lens["surfaces"]
    sequence = sequence_of(lens | {"start": (0, None, None), "stop": (len(surfaces), None, None)}, wavelength, ambient)
    foci = [paraxial_focus(surfaces, indices_of(lens, wavelength, ambient), wavelength, n) for n in range(2)]
    axis = int(abs(float(foci[1][0])) > abs(float(foci[0][0])) * (1 + 1e-6))
    bend = sequence.stop.axes[2, :2].abs()
    axis = int(bend.argmax()) if bend.max() > 1e-6 else axis
    power, product = map(float, foci[axis])
    radius = _passing(sequence, min(radius, sequence.faces[0].reach))
    rows = [("wavelength", format_si(float(wavelength))), ("beam diameter", format_si(2 * radius, digits=4))]
    if abs(power) * radius > 1e-9:
        lengths = {"effective focal length": 1 / power, "back focal length": product / power}
        rows += [(name, format_si(length, digits=6)) for name, length in lengths.items()]
    if math.isclose(*(float(item[0]) for item in foci), rel_tol=1e-6):
        rows += _wavefront(sequence, radius, power / product if product else 0.0)
    rays = trace(sequence, real([0, 0]).index_fill(0, torch.tensor(axis), radius) * _fan(), real([0.0, 0.0]))
    depth = max(float(torch.stack(rays.points)[..., 2].nan_to_num().abs().max()), radius)
    tail = product / power if power and 0 < product / power < 12 * depth else depth
    first = rays.points[0] - real([0, 0, 0.3 * depth + max(-float(rays.points[1][:, 2].min()), 0)])
    onward = sequence.stop.sense * sequence.stop.axes[2:].mT
    steps = ((sequence.stop.origin - rays.points[-1]) @ onward + tail) / (rays.directions[-1] @ onward)
    paths = torch.stack([first, *rays.points[1:], rays.points[-1] + steps * rays.directions[-1]], 1)
    profiles = [_profile(sequence, number, rays.points[number + 1], axis) for number in range(len(surfaces))]
    is_glass = [item.get("material") is not None and not is_mirror(item) for item in surfaces[:-1]]
    return {
        "axis": "xy"[axis],
        "surfaces": profiles,
        "glasses": [np.concatenate([profiles[n], profiles[n + 1][::-1]]) for n in range(len(is_glass)) if is_glass[n]],
        "rays": paths[..., [2, axis]].numpy(),
        "figures": rows,
    }


def _fan() -> Tensor:
    return torch.linspace(-1, 1, _FAN, dtype=torch.float64)[:, None]


def _passing(sequence: SurfaceSequence, radius: float) -> float:
    """Return the radius of the widest collimated beam up to this one that no surface stops."""
    heights = torch.linspace(radius / 400, radius, 400, dtype=torch.float64)
    rays = trace(sequence, heights[:, None, None] * real([[1, 0], [-1, 0], [0, 1], [0, -1]]), real([0.0, 0.0]))
    passes = rays.on(sequence.stop)[2].isfinite()
    for point, face in zip(rays.points[1:], sequence.faces, strict=True):
        passes &= ((point - face.origin) @ face.axes[:2].mT).norm(dim=-1) <= face.reach * (1 + 1e-9)
    return float(heights[max(int(passes.all(-1).cumprod(0).sum()) - 1, 0)])


def _profile(sequence: SurfaceSequence, number: int, points: Tensor, axis: int) -> Any:
    face = sequence.faces[number]
    used = span(((points - face.origin) @ face.axes[axis]).nan_to_num().abs())[1]
    places = torch.zeros(65, 2, dtype=torch.float64)
    places[:, axis] = torch.linspace(-1, 1, 65) * (face.reach if face.reach < 3 * used else 1.08 * used)
    return (face.origin + torch.cat([places, face.shape.rim_sags(places)[:, None]], -1) @ face.axes)[
        :, [2, axis]
    ].numpy()


def _wavefront(sequence: SurfaceSequence, radius: float, vergence: float) -> list[tuple[str, str]]:
    """Return the Zernike terms of the paths to the paraxial focus, which lies 1/`vergence` behind the last vertex."""
    nodes, weights = (torch.from_numpy(part)[:, None] for part in np.polynomial.legendre.leggauss(_RINGS))
    angles = torch.arange(_SPOKES, dtype=torch.float64) * (2 * math.pi / _SPOKES)
    x, y = (((nodes + 1) / 2).sqrt() * part for part in (angles.cos(), angles.sin()))
    places, directions, paths = trace(sequence, radius * torch.stack([x, y], -1), real([0.0, 0.0])).on(sequence.stop)
    slopes = directions / torch.sqrt(sequence.stop.index**2 - (directions**2).sum(-1, keepdim=True))
    weights = weights / (2 * _SPOKES)
    if abs(vergence) * radius > 1e-9:
        focus = (weights[..., None] * (places + slopes / vergence)).sum((0, 1))
        paths = paths + sequence.stop.index / vergence * torch.sqrt(1 + vergence**2 * ((places - focus) ** 2).sum(-1))
    waves = (paths - (weights * paths).sum()) / sequence.wavelength
    terms = {
        index: float((weights * waves * zernike(*degrees(index, "noll"), x, y)).sum()) for index in (2, 3, *_TERMS)
    }
    rest = max(float((weights * waves**2).sum()) - sum(terms[index] ** 2 for index in (2, 3, 4)), 0) ** 0.5
    shown = [(f"Z{index}, {name}", terms[index]) for index, name in _TERMS.items() if abs(terms[index]) >= 5e-5]
    return [(name, f"{value:.4f} waves") for name, value in [*shown, ("wavefront error at the best focus", rest)]]
