"""An element apart from any grid."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from optisys.contracts.phase_sampling import Slope
from optisys.fields.boxes import Box
from optisys.fields.outlines import Outline


@dataclass(frozen=True)
class Continuum:
    """An element's action on the continuous field: a smooth factor times hard edges. `Element.continuum` returns it.

    In a system with no grids, the planner chooses the samples from this description. A run then applies `smooth` at
    those points, and multiplies by the band-limited `outlines`. A box is ((left, right), (bottom, top)) in m.

    Attributes:
        smooth: a function like the element's `forward`, but without the hard edges. By default it changes nothing.
        outlines: the hard edges, each an `Outline`. All those in one plane are multiplied before they are band-limited.
        slope: the signed gradient of the smooth phase, as a function of any x and y; see `Element.slopes_for`.
        spread: a function that takes a relative error, and returns the half bandwidth (x, y) in cycles/m of the smooth
            factor about that gradient. For a detector, it is the bandwidth of any function that weights the light.
        detail: an extra bandwidth, in cycles/m, that the smooth factor has only at or outside the outlines.
        extent: a function that takes a relative error, and returns the box that holds a source's light, or all the
            light that a detector reads.
        power: the power of a source's whole beam in W, or `None` if the beam is infinite.
        window: the box over which a detector measures, if it sets one.
        overhang: how far outside its window a detector reads the field, in m.
        depth: how far before or behind its plane a detector reads the field, in m.
        needs_beam: whether a detector needs the whole beam on its grid, whatever its window.
        needs_power: whether a detector calls `arriving_power`.
        integrates: whether a detector integrates over parts of its window, such as pixels.
        is_shown: whether the field at this node must meet the tolerance, as at a detector.
        keeps_power: whether `smooth` leaves the irradiance unchanged, as a pure phase does.
        is_local: whether the output at each point depends on the input at that point alone. If not, the element does
            not share its samples with others in the same plane.
        is_probed: whether the planner must find `slope` and `spread` itself, by running `smooth` on uniform light.
        obliquity: a function that takes the smooth field, and returns the ratio of the flux to |u|², [..., y, x], that
            its light will have on the next plane.
        flip: the axis along which the element mirrors some of the light.

    Example:
        >>> stop = osy.plugin.Continuum(outlines=(osy.plugin.Outline.rectangle((1e-3, 2e-3)),))
        >>> class Window(osy.ThinElement):
        ...     def continuum(self, layout):
        ...         return stop
        >>> system = osy.System("500 nm").add("wave", el.PlaneWave(irradiance=1e6)).add("window", Window())
        >>> result = system.add("end", el.Detector()).connect("wave", "window").connect("window", "end")()
        >>> round(float(result.metrics["end"]["power"]), 2)
        2.0
    """

    smooth: Callable[..., Any] | None = None
    outlines: tuple[Outline, ...] = ()
    slope: Slope | None = None
    _: KW_ONLY
    spread: Callable[[float], tuple[float, float]] | None = None
    detail: float = 0.0
    extent: Callable[[float], Box] | None = None
    power: Any = None
    window: Box | None = None
    overhang: float = 0.0
    needs_beam: bool = False
    needs_power: bool = False
    integrates: bool = False
    is_shown: bool = False
    keeps_power: bool = False
    is_local: bool = True
    is_probed: bool = False
    flip: Literal["x", "y"] | None = None
    obliquity: Callable[[Any], Any] | None = None
    depth: float = 0.0
    _wants_beam: bool = False  # as `needs_beam`, but it does without if that takes many samples
    _sets_medium: bool = False  # whether `smooth` gives the light another index, with no refraction
    _has_cusp: bool = False  # whether `smooth` has one, whose height no samples find
    _checked: Any = None  # gives more values of a detector's light that plans must agree on, and their scales
    _jones: Any = None  # the Jones matrix, [..., 2, 2, 1, 1], if `smooth` applies the same one all over the plane


@dataclass(frozen=True)
class Acceptance:
    """The light from a source's plane that can matter to the detectors. Directions are n·sin θ, along x and y.

    Attributes:
        directions: the least and the greatest, with room for diffraction.
        roll_offs: the further directions over which a mode may fade out.
        widths: the range of directions that are accepted from any one point.
        error: that leaving out the rest may cause, and that a sum over the source's area may have.
    """

    directions: Box
    roll_offs: tuple[float, float]
    widths: tuple[float, float]
    error: float
