"""What to say of a plan that misses its tolerance, or does not fit: by how much, why, and what would help."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import torch

from optisys.fields.boxes import Box
from optisys.runtime.units import format_si
from optisys.sampling import size_limits
from optisys.sampling.error_budget import EdgeStrength
from optisys.sampling.grids import GridChoice
from optisys.sampling.phase_space_trace import PhaseSpaceTrace
from optisys.sampling.planes import Plane, upstream
from optisys.sampling.polygons import width
from optisys.sampling.trial import TrialLight

SINGLE_PRECISION = 3e-6
"""The error of a run in complex64."""

_ROUND_OFF = 1e-9  # of a window's distance from the axis, below which it has no width


@dataclass(frozen=True)
class Estimate:
    """A detector's relative error.

    Attributes:
        culprit: the plane whose scattered light was cut short to fit, if that is the cause.
        bound: in that case, the error if all that light arrived. It is the estimate too, unless cuts give one.
        compared: in that case, the difference from a finer plan which leaves out the same light.
    """

    error: float
    culprit: str | None = None
    bound: float | None = None
    compared: float | None = None


def left_out(tracing: PhaseSpaceTrace, strengths: Mapping[str, EdgeStrength], name: str, seen: TrialLight) -> Estimate:
    """Return the error that the light past `far_cycles_limit` would cause if all of it reached a detector's window."""
    lost = {
        plane.name: sum(strengths[plane.name][n] * width(ends) for n, ends in enumerate(tracing.edges[plane]))
        for plane in upstream(_plane_of(tracing, name))
        if plane.name in strengths and not seen.is_on_edge
    }
    error = min(math.sqrt(sum(lost.values()) / tracing.budget.far_cycles_limit / max(seen.reference, 1e-300)), 1.0)
    return Estimate(error, max(lost, key=lost.__getitem__, default=None), error)


def shortfall(tracing: PhaseSpaceTrace, given: list[Plane], name: str, estimate: Estimate | None) -> str | None:
    """Return the warning for a detector whose error is past the tolerance, or is not known."""
    tolerance, before = tracing.budget.tolerance, list(upstream(_plane_of(tracing, name)))
    if estimate is None:
        return "the tolerance is not checked, as no finer plan fits in memory. Raise it, or give a smaller window"
    if estimate.error <= tolerance:
        return None
    gridded = [repr(plane.name) for plane in given if plane in before]
    probed = [repr(node) for plane in before for node, item in plane.nodes if item.is_probed]
    if tracing.bench.dtype == torch.complex64 and tolerance < 10 * SINGLE_PRECISION:
        remedy = "Use complex128"
    elif gridded:
        remedy = f"Leave out the grid of {', '.join(gridded)}"
    elif tracing.budget.far_cycles_limit < math.inf:
        edges = f"the edges of '{estimate.culprit}'" if estimate.culprit else "hard edges"
        remedy = (
            f"The light diffracted by {edges} needs too many samples. Give this node a smaller window, move it away "
            "from the edges"
        )
    elif probed:
        remedy = f"If {', '.join(probed)} has hard edges, give them as outlines in its continuum"
    else:
        remedy = "Finer grids converge slowly. Give this node a smaller window, or one that holds more of the light"
    digits = 2 if estimate.error < 2 * tolerance else 1
    reached = f"the tolerance of {tolerance:g} is not met: the error is about {estimate.error:.{digits}g}"
    if estimate.bound is not None and estimate.bound > estimate.error:
        reached += f", and could be up to {estimate.bound:.1g} if all the light that is left out reached this window"
    elif estimate.bound is not None and estimate.compared is not None and estimate.compared < tolerance:
        reached = (
            f"the tolerance of {tolerance:g} may not be met: a finer plan agrees to {estimate.compared:.1g}, but the "
            f"error could be up to {estimate.error:.1g} if the light that both leave out reached this window"
        )
    return f"{reached}. {remedy}, or raise the tolerance"


def refusal(choice: GridChoice) -> str:
    """Return why a choice does not fit: the node, the light on it, and those remedies that were found to work."""
    tracing = choice.tracing
    name, grid = max(choice.grids.items(), key=lambda item: math.prod(item[1].shape))
    plane = _plane_of(tracing, name)
    sizes = " × ".join(dict.fromkeys(format_si(width(ends), digits=2) for ends in tracing.supports[plane].box))
    scattering = [repr(item.name) for item in upstream(plane) if tracing.has_illuminated_edge(item)]
    light = f"the light that matters there is {sizes} wide"
    light += f", with that which the edges of {', '.join(scattering[::-1])} diffract" if scattering else ""
    remedy = ", or ".join(_remedies(choice)) or (
        "neither smaller windows nor a larger tolerance would do: narrow the beam or its angles, as by a stop before it"
    )
    return (
        f"node '{name}' would need a grid of {grid}, past the limit of {size_limits.most_samples(choice):.2g} samples, "
        f"since {light}. {remedy[0].upper()}{remedy[1:]}{_about_rims(tracing, plane)}"
    )


def _about_rims(tracing: PhaseSpaceTrace, plane: Plane) -> str:
    """An aperture within a lens has a plane of its own, even if no light reaches its rim."""
    for name, continuum in plane.nodes:
        if continuum.outlines and tracing.bench.is_in_lens(name):
            return f". If the beam clears '{name}', take that surface's aperture off, and this plane is not needed"
    return ""


def _remedies(choice: GridChoice) -> Iterator[str]:
    tracing = choice.tracing
    windows = {
        plane.name: support.window for plane, support in tracing.supports.items() if support.window and not plane.view
    }
    if any(width(ends) <= _ROUND_OFF * abs(ends[0]) for box in windows.values() for ends in box):
        return
    for part in (0.5, 0.2, 0.1, 0.03, 0.01, 1e-3) if windows else ():
        smaller = {name: _shrunk(window, part) for name, window in windows.items()}
        if size_limits.fits(size_limits.with_budget(choice, windows=smaller)):
            sizes = (f"{format_si(max(map(width, box)), digits=2)} at '{name}'" for name, box in smaller.items())
            yield f"give the detectors smaller windows, of at most {', '.join(sizes)}"
            break
    for tolerance in (item for item in (1e-5, 1e-4, 1e-3, 1e-2) if item > tracing.budget.tolerance):
        if size_limits.fits(size_limits.with_budget(choice, tolerance=tolerance)):
            yield f"raise the tolerance to {tolerance:g}"
            break


def _shrunk(box: Box, part: float) -> Box:
    x, y = ((sum(ends) / 2 - part * width(ends) / 2, sum(ends) / 2 + part * width(ends) / 2) for ends in box)
    return x, y


def _plane_of(tracing: PhaseSpaceTrace, name: str) -> Plane:
    return next(plane for plane in tracing.planes if plane.name == name)
