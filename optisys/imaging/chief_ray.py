"""The aperture stop of a ray path, the ray through its middle, and the paraxial optics about that ray."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from optisys.contracts.imaging import RayBundle
from optisys.imaging.ray_path import NeedsWaves, RayPath
from optisys.numerics.tensors import real
from optisys.numerics.transforms import constant

NUDGE = 1e-6
"""Of a direction, or of the stop's width, for derivatives by differences."""

_MOST_STEPS = 12
_AROUND = real([[0, 0], [1, 0], [0, 1]])


def with_jacobian(function: Callable[[Tensor], Tensor], points: Tensor, nudge: float) -> tuple[Tensor, Tensor]:
    """Return a map of the plane at some points, [..., 2], and its Jacobians, [..., 2, 2]."""
    values = function(neighbours(points, nudge))
    return values[..., 0, :], jacobian(values, nudge)


def neighbours(points: Tensor, nudge: float) -> Tensor:
    """Return each point with one beside it along x and one along y, [..., 3, 2]."""
    return points[..., None, :] + nudge * _AROUND


def jacobian(images: Tensor, nudge: float) -> Tensor:
    """Return [..., 2, 2] from the images of some `neighbours`."""
    return (images[..., 1:, :] - images[..., :1, :]).mT / nudge


def determinant(matrices: Tensor) -> Tensor:
    return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]


@torch.no_grad()
def aimed(function: Callable[[Tensor], Tensor], guess: Tensor, targets: Tensor, nudge: float) -> Tensor:
    """Return the points, [..., 2], that a map takes to some targets, by Newton's method."""
    points = constant(guess).expand(targets.shape)
    for _ in range(_MOST_STEPS):
        reached, slopes = with_jacobian(function, points, nudge)
        (x, y), ((xx, xy), (yx, yy)) = (
            constant(reached - targets).unbind(-1),
            constant(slopes).movedim((-2, -1), (0, 1)),
        )
        step = torch.stack([yy * x - xy * y, xx * y - yx * x], -1) / (xx * yy - xy * yx)[..., None]
        points = torch.sub(points, step)
        if not step.isfinite().all():
            break
        if step.abs().max() < 10 * nudge:
            return points
    raise NeedsWaves("some rays miss a surface, or cross in the stop")


class ChiefRay:
    """The ray through the middle of the opening that limits the beam. All its values are constants.

    Attributes:
        stop: the number of that plane. With no opening at all, it is the first, and the ray starts on the axis.
        middle, half: the centre and the half widths of the opening, in m.
        start: what `RayPath.launched` takes for this ray; `nudge` is a small change of that.
        landing: its place on the detector, in m.
        lever: how that moves with its direction behind the stop, [2, 2], in m.
    """

    @torch.no_grad()
    def __init__(self, path: RayPath) -> None:
        self.path, self.last = path, len(path.planes) - 1
        boxes = {number: real(box) for number, plane in enumerate(path.planes) if (box := plane.opening)}
        size = min((float(box.diff().min()) for box in boxes.values()), default=1e-3)
        self.nudge = NUDGE * (size if path.point is None else 1.0)
        self.stop, self.middle, self.half, self.start = 0, real([0.0, 0.0]), real([0.0, 0.0]), real([0.0, 0.0])
        if boxes:
            first = boxes[min(boxes)].mean(-1)
            self._aim_at(min(boxes), boxes, first if path.point is None else 0 * first)
            self._follow()
            reaches = {number: _reach(box, self._along[number]) for number, box in boxes.items()}
            masks = [number for number in boxes if not all(item._is_rim() for item in path.planes[number].outlines)]
            self._aim_at(min(masks or boxes, key=reaches.__getitem__), boxes, self.start)
        self._follow()
        if not self.landing.isfinite().all():
            raise NeedsWaves("the chief ray misses a surface, or is totally reflected")

    @property
    def pupil_distance(self) -> float | None:
        """How far before the detector the exit pupil lies, in m; `None` if that is infinitely far."""
        (x, y), turns = self._arrival, self._fan(self._turns)
        across = real([-y, x]) / math.hypot(x, y) if x or y else real([0.0, 1.0])
        index = float(constant(real(next(plane.link.index for plane in self.path.planes[::-1] if plane.link))).max())
        distance = float(across @ self.lever @ across / (across @ turns @ across)) * math.sqrt(index**2 - x**2 - y**2)
        return distance if abs(distance) < 1e4 * float(self.lever.norm()) else None

    def fresnel_length(self, number: int) -> float:
        """Return the width in the stop, in m, over which the shadow of a rim on some plane is blurred."""
        blur = torch.linalg.solve(self._along[number], self._fan((self._along[number], self._across[number])))
        return float((constant(self.path.wavelength) * determinant(self._along[self.stop] @ blur).abs().sqrt()).sqrt())

    def focal_lines(self) -> int:
        """Return how many a wave passes before the stop, and a wavelet from there passes on its way.

        A Gaussian beam has no caustic, so its Gouy phase counts them.
        """
        first, cut = self._first, self._cut
        before = _gouy(self._trail[0][:cut], self._trail[1][:cut] / self._length)
        before -= float(
            torch.linalg.eigvals(self._along[self.stop].inverse() @ self._across[self.stop] / self._length)
            .real.atan()
            .sum()
        )
        behind = _gouy(first[0], first[1] / self._length) - math.pi
        behind += float(torch.linalg.eigvals(first[1][-1].inverse() @ first[0][-1] * self._length).real.atan().sum())
        return round((before + behind) / math.pi)

    def _aim_at(self, number: int, boxes: dict[int, Tensor], guess: Tensor) -> None:
        def places(starts: Tensor) -> Tensor:
            return self.path.traced(self.path.launched(starts), 0, number)[-1].places

        self.stop, self.middle, self.half = number, boxes[number].mean(-1), boxes[number].diff()[:, 0] / 2
        self.start = aimed(places, guess, self.middle, self.nudge)

    def _follow(self) -> None:
        """Trace the ray with its neighbours: along the source's own wave, and across it."""
        rays = self.path.launched(neighbours(self.start, self.nudge))
        moved = rays._replace(places=rays.places[:1] + 0 * _AROUND, directions=rays.directions[:1] + 0 * _AROUND)
        key = "directions" if self.path.point is None else "places"
        moved = moved._replace(**{key: getattr(moved, key) + NUDGE**1.5 * _AROUND})
        both: list[Any] = [torch.stack(pair) for pair in zip(rays[:4], moved[:4], strict=True)]
        found = self.path.traced(RayBundle(*both)._replace(trail=(both[0],)), 0, self.last)

        def slopes(values: Tensor) -> tuple[Tensor, Tensor]:
            along, across = constant(values).unbind(-3)
            return jacobian(along, self.nudge), jacobian(across, NUDGE**1.5)

        self._along, self._across = slopes(torch.stack([item.places for item in found]))
        self._trail, self._cut = slopes(torch.stack(found[-1].trail)), len(found[self.stop].trail)
        self._turns, self._arrival = slopes(found[-1].directions), constant(found[-1].directions)[0, 0].tolist()
        self._at_stop = slopes(found[self.stop].directions)
        self.landing = constant(found[-1].places)[0, 0]
        self.lever = self._fan((self._along[-1], self._across[-1]))

    @property
    def _length(self) -> float:
        return float(self.lever.norm())

    @property
    def _first(self) -> tuple[Tensor, Tensor]:
        """The ray matrix's A and B from the stop to each later surface."""
        along, across = (part[self._cut - 1 :] for part in self._trail)
        fan = self._fan((along, across))
        return (along - fan @ self._at_stop[0]) @ self._along[self.stop].inverse(), fan

    def _fan(self, slopes: tuple[Tensor, Tensor]) -> Tensor:
        """Return the derivative of something by the direction behind the stop, of rays through the stop's middle."""
        mixing = torch.linalg.pinv(self._along[self.stop]) @ self._across[self.stop]
        turn = self._at_stop[1] - self._at_stop[0] @ mixing
        return torch.matmul(slopes[1] - slopes[0] @ mixing, torch.linalg.pinv(turn))


def _reach(box: Tensor, slopes: Tensor) -> float:
    """Return the area of launched rays that an opening passes."""
    return float((box.diff().prod() / determinant(slopes).abs()).nan_to_num(math.inf))


def _gouy(real_parts: Tensor, imaginary_parts: Tensor) -> float:
    """Return the Gouy phase, times two, of a beam whose complex rays are given on each surface, [surface, 2, 2]."""
    beams = torch.complex(real_parts, imaginary_parts)
    return float(torch.linalg.eigvals(torch.linalg.solve(beams[:-1], beams[1:])).angle().sum())
