"""From Zemax's coordinate breaks to surfaces that stand on one axis, which follows the light behind each mirror."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optisys.plugin import real, split_pair

from .poses import pose_of, rotation
from .prescription import PHASE_KEYS, Surface, acting_surfaces, is_flat, is_mirror, negated
from .sag import Sag
from .zemax_text import Block

_ROUND_OFF = 1e-11  # in metres and radians
_MOST_DEVIATION = 0.01  # radians, between the file's axis at the image and ours


class LocalAxes(NamedTuple):
    """A point in space, with axes as rows."""

    origin: NDArray[Any] = np.zeros(3)
    axes: NDArray[Any] = np.eye(3)

    def moved(self, *offsets: float) -> "LocalAxes":
        return LocalAxes(self.origin + np.array(offsets) @ self.axes, self.axes)

    def turned(self, about: int, angle: float) -> "LocalAxes":
        first, second = (about + 1) % 3, (about + 2) % 3
        turn = np.eye(3)
        turn[[first, second], [first, second]] = math.cos(angle)
        turn[[first, second], [second, first]] = math.sin(angle), -math.sin(angle)
        return LocalAxes(self.origin, turn @ self.axes)


class CoordinateBreak(NamedTuple):
    """A decentre in the file's unit, then tilts about x, y and z in degrees; or all that backward."""

    values: tuple[float, ...]
    is_backward: bool

    def applied(self, frame: LocalAxes, unit: float, sense: int) -> LocalAxes:
        """A `sense` of −1 gives its mirror image, as behind a fold that was unfolded."""
        x, y, *angles = self.values
        frame = frame if self.is_backward else frame.moved(x * unit, y * unit, 0)
        for about in (2, 1, 0) if self.is_backward else (0, 1, 2):
            frame = frame.turned(about, math.radians(angles[about]) * (1 if about == 2 else sense))
        return frame.moved(x * unit, y * unit, 0) if self.is_backward else frame


def laid_out(blocks: list[Block], items: list[Surface], unit: float, medium: Any) -> list[tuple[Block, Surface]]:
    """Return the surfaces other than breaks, with their places as `thickness`, `center`, `tilt` and `off_axis`.

    A flat fold between two equal breaks becomes a tilted plane that passes the light. `medium` is the object's.
    """
    frame, sense, first_medium, placed = LocalAxes(), 1, medium, list[tuple[Block, Surface, LocalAxes]]()
    folds = {number: fold for number in range(len(blocks)) if (fold := _fold(blocks, number))}
    for number, (block, item) in enumerate(zip(blocks, items, strict=True)):
        if block.kind != "COORDBRK":
            frame = _own_break(blocks, number, 1).applied(frame, unit, sense)
            if number in folds:
                item, sense = item | {"material": medium, "tilt": folds[number]}, -sense
            medium = medium if is_mirror(item) else item.get("material")
            slopes = (block.value(f"PARM {n}") * (block.kind == "TILTSURF") * sense for n in (1, 2))
            placed.append((block, item if sense == 1 else negated(item), _sloped(frame, *slopes)))
            frame = _own_break(blocks, number, 2).applied(frame, unit, sense)
        elif not folds.keys() & {number - 1, number + 1}:
            frame = _break(block).applied(frame, unit, sense)
        frame = frame.moved(0, 0, sense * item["thickness"])
    is_plain = not any(np.any(frame.origin[:2]) or np.any(frame.axes != np.eye(3)) for _, _, frame in placed)
    found, axis = _on_one_axis(placed, _first_axis(placed), is_plain)
    acting = [found[number] for number in acting_surfaces((item for _, item in found), first_medium)]
    is_turned = abs(frame.axes[2] @ axis.axes[2]) < math.cos(_MOST_DEVIATION)
    for block, item in acting[-1:] if is_turned else ():
        if any(item["tilt"]) and not block.is_mirror:
            raise block.error(
                "", "a COORDBRK turns the axis at a prism, which is not supported. List the surfaces yourself"
            )
    return found


def _on_one_axis(
    placed: list[tuple[Block, Surface, LocalAxes]], axis: LocalAxes, is_plain: bool
) -> tuple[list[tuple[Block, Surface]], LocalAxes]:
    """Return the surfaces, and the axis behind the last."""
    found = list[tuple[Block, Surface]]()
    for block, item, frame in placed:
        item, depth = _posed(
            block, item, LocalAxes((frame.origin - axis.origin) @ axis.axes.T, frame.axes @ axis.axes.T)
        )
        if found and not (is_plain and abs(depth - found[-1][1]["thickness"]) < _ROUND_OFF):
            found[-1][1]["thickness"] = depth
        found.append((block, dict(item)))
        axis = axis.moved(0, 0, depth)
        axis = LocalAxes(axis.origin, pose_of(item).onward.numpy() @ axis.axes)
    return found, axis


def _first_axis(placed: list[tuple[Block, Surface, LocalAxes]]) -> LocalAxes:
    """Return the object's axis; or one through the first mirror's aperture, if that lies beside it."""
    for _, item, frame in placed:
        if is_mirror(item) and "aperture_center" in item and item.keys() & {"diameter", "size"}:
            middle = frame.moved(*split_pair(item["aperture_center"]), 0).origin * (1, 1, 0)
            if (
                abs(frame.axes[2, 2]) > 0.99
                and np.hypot(*middle[:2]) > np.min(item.get("diameter") or item["size"]) / 2
            ):
                return LocalAxes(middle)
        if item.keys() & {"material", *PHASE_KEYS}:
            break
    return LocalAxes()


def _posed(block: Block, item: Surface, frame: LocalAxes) -> tuple[Surface, float]:
    """Return a surface whose frame is given in that of the axis, and how far along the axis it stands."""
    if frame.axes[2, 2] < -_ROUND_OFF:
        item, frame = negated(item), LocalAxes(frame.origin, frame.axes * [[1], [1], [-1]])
    x, y, z = frame.axes[2]
    tilt = _rounded((math.atan2(-x, z) * (math.hypot(x, z) > _ROUND_OFF), math.atan2(-y, math.hypot(x, z))))
    axes, center = rotation(tilt).numpy(), _rounded(frame.origin[:2])
    item = _rolled(block, item, (frame.axes @ axes.T)[:2, :2])
    if not any(tilt + center):
        return item, float(frame.origin[2])
    if not is_mirror(item):
        if z < _ROUND_OFF and (item.keys() & {"material", "diameter", "size", "inner_diameter"} or not is_flat(item)):
            raise block.error("", "it lies along the lens's axis. Split the file there into two lenses")
        is_unfolded = any(split_pair(item["tilt"]))
        return item | {"center": center, "tilt": item["tilt"] if is_unfolded or z < _ROUND_OFF else tilt}, frame.origin[
            2
        ]
    start, direction = -frame.origin @ axes.T, axes[:, 2]
    depth = _depth_of_mirror(block, item, start, direction)
    point = (start + depth * direction)[:2]
    offset = _rounded(np.array(split_pair(item.get("aperture_center", (0.0, 0.0)))) - point)
    item = {key: value for key, value in item.items() if key != "aperture_center"} | {"tilt": tilt}
    return item | {"off_axis": _rounded(point)} | ({"aperture_center": offset} if any(offset) else {}), depth


def _rounded(pair: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(part) if abs(part) > _ROUND_OFF else 0.0 for part in pair)


def _depth_of_mirror(block: Block, item: Surface, start: NDArray[Any], direction: NDArray[Any]) -> float:
    """Return where a ray, in a mirror's own coordinates, meets it. Of two places it is that nearer its aperture."""
    middle, shape = np.array(split_pair(item.get("aperture_center", (0.0, 0.0))), float), Sag.of(item)
    guesses = [middle]
    if abs(direction[2]) < 0.9 and float(shape.curvatures.abs().max()):  # a ray across the axis runs on to the far wall
        sense, across = float(shape.curvatures.sum().sign()), direction[:2] / np.hypot(*direction[:2])
        guesses += [-sense * across / float(shape.curvatures.abs().max()) * part for part in (0.9, 0.3)]
    for guess in guesses:
        corner = np.array([*guess, float(shape.sag(real(guess))[0])])
        depth = float(Sag.of(item | {"off_axis": tuple(guess)}).meet(real(start - corner), real(direction))[0])
        if math.isfinite(depth):
            return depth
    raise block.error("", "the lens's axis misses this mirror. Check the coordinate breaks before it")


def _rolled(block: Block, item: Surface, roll: NDArray[Any]) -> Surface:
    """Return a surface in axes that are turned about its own z."""
    if np.abs(roll - np.eye(2)).max() < _ROUND_OFF:
        return item
    pairs = [key for key in ("radius", "size") if isinstance(item.get(key), tuple)]
    if pairs and np.abs(roll).max() < 1 - _ROUND_OFF:
        raise block.error("", "a cylinder or a rectangle that is turned about the axis is not supported. Turn it back")
    changes: Surface = {key: item[key][::-1] for key in pairs if abs(roll[0, 1]) > 0.5}
    if "aperture_center" in item:
        changes["aperture_center"] = tuple(map(float, np.array(item["aperture_center"]) @ roll))
    if "period" in (phase := item.get("diffractive", {})):
        x, y = np.array([math.cos(phase["rotation"]), math.sin(phase["rotation"])]) @ roll
        changes["diffractive"] = phase | {"rotation": math.atan2(y, x)}
    return item | changes


def _sloped(frame: LocalAxes, along_x: float, along_y: float) -> LocalAxes:
    tilt = math.atan(along_x), math.atan(along_y / math.hypot(1, along_x))
    return LocalAxes(frame.origin, rotation(tilt).numpy() @ frame.axes)


def _break(block: Block) -> CoordinateBreak:
    values = tuple(block.value(f"PARM {n}") * (block.kind == "COORDBRK") for n in range(1, 6))
    if not all(map(math.isfinite, values)):
        raise block.error("", "its decentres and tilts must be finite. Save the file again")
    return CoordinateBreak(values, bool(block.value("PARM 6")))


def _own_break(blocks: list[Block], number: int, side: int) -> CoordinateBreak:
    """Return that among a surface's properties: before it (1), or behind it (2), which may copy or undo one before."""
    block, key = blocks[number], f"SCBD {side}"
    back, is_undone = divmod(int(mode) - 1, 2) if 0 < (mode := block.value(key, 1)) < 1e3 else (0, 0)
    values = tuple(block.value(key, n) for n in range(2, 7))
    if (mode and (side == 1 or not 0 < mode <= 2 * number + 2)) or not all(map(math.isfinite, values)):
        raise block.error(key, "its tilts and decentres follow a rule that is not supported. Make them explicit")
    if not mode:
        return CoordinateBreak(values, bool(block.value(key)))
    other = _own_break(blocks, number - back, 1)
    return CoordinateBreak(tuple(-value for value in other.values), not other.is_backward) if is_undone else other


def _fold(blocks: list[Block], number: int) -> tuple[float, float] | None:
    """Return the tilt of a flat mirror between two equal breaks, which send the axis along the reflected ray."""
    if not 0 < number < len(blocks) - 1:
        return None
    before, mirror, behind = blocks[number - 1 : number + 2]
    is_flat_mirror = mirror.is_mirror and mirror.kind == "STANDARD" and not mirror.value("CURV")
    turns = _break(before).values
    if not (is_flat_mirror and turns == _break(behind).values) or before.value("DISZ") or mirror.value("DISZ"):
        return None
    x, y, about_x, about_y, about_z = turns
    is_fold = not (x or y or about_z) and bool(about_x) != bool(about_y) and abs(about_x + about_y) < 89
    return (math.radians(about_y), math.radians(about_x)) if is_fold else None
