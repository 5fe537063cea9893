"""A thick medium whose index varies."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Array, Element, Grid, LengthPair
from optisys.arguments.formulas import Term
from optisys.planning.bench import Bench, Link
from optisys.plugin import (
    ArgumentError,
    Assembly,
    Axis,
    Continuum,
    Count,
    Edge,
    Kind,
    Layout,
    Light,
    Limit,
    brief,
    constant,
    convert,
    is_varied,
    over_plane,
    ratio,
    real,
    span,
    split_pair,
    warn,
)
from optisys.sampling.error_budget import tolerance_of

from ..common.arguments import Size, SizePair
from ..common.formula_arguments import Constants, checked_term, evaluate, over_planes, to_formula
from ..common.formula_forms import PLACES
from ..common.placement import from_center
from .split_step import SplitStep, with_rim
from .volume_grids import grid_about, grid_for_beam

_ON_A_GRID = 1e-4  # the error of a formula's slices in a system with no tolerance
_SLICE_SHARE, _FIRST_SLICES, _MOST_WORK = 0.3, 8, 2e9  # of the tolerance; and in slices times samples
_FAINTEST = 0.03  # of the arriving amplitude: what an error is relative to, in a dark field
_STRONG = 0.15  # contrast
_ALIGNED = 1e-6


def _to_index(value: Any) -> Any:
    if not (isinstance(value, dict | list | tuple) or getattr(value, "shape", ()) != ()):
        return to_formula(value)
    if (index := convert(value, Array)).ndim != 3:
        raise ArgumentError(f"expected a formula or an array [z, y, x], but got {brief(index)}")
    return index


Medium = Annotated[
    Any, Kind(_to_index, "a formula, or an array [z, y, x]", ("number", "string", "array", "object"), member_axes=3)
]


class Volume(Element):
    """A thick medium whose complex index varies: a graded rod, a fibre or a scattering sample.

    Light arrives on its front face and leaves from its back. It travels one way, with no reflection, and Ex and Ey
    travel as scalars. With no grid, the volume chooses its own, and its slices are chosen to the tolerance.

    Args:
        thickness: in m.
        index: a `formula` that may use `z` too, from the front face; or an array [z, y, x]. A positive imaginary part
            absorbs. An array's layers are equally thick and uniform along z. Along x and y its values are samples of a
            smooth medium, which is set in the system's.
        constants: values by name, for a formula.
        pitch: of an array along x and y, in m.
        center: the position (x, y) of its axis, in m.
        slices: fixes their number, as a loop needs. With all grids given, an array has one for each layer by default.

    Example:
        A rod of a quarter pitch, πa/2, is a Fourier lens of f = a/n, which gives a beam the waist λf/πw.

        >>> rod = el.Volume("4.7124 mm", "1.6 * (1 - (r / a)^2 / 2)", {"a": "3 mm"})
        >>> system = osy.System("633 nm").add("laser", el.Gaussian("40 um")).add("rod", rod).add("end", el.Detector())
        >>> print(f"{system.connect('laser', 'rod').connect('rod', 'end')().metrics['end']['width'][0] * 1e6:.1f} µm")
        9.4 µm
    """

    in_system_medium = holds_free_space = reads_transverse = True
    needs_grid = False
    batched_arguments = ("constants",)

    _tolerance: float | None = None
    _scatters_only = False  # it gives what it adds to the light of the system's medium

    def __init__(
        self,
        thickness: Size,
        index: Medium,
        constants: Constants = None,
        pitch: SizePair = None,
        center: LengthPair = 0.0,
        slices: Count | None = None,
    ) -> None:
        super().__init__()
        self.thickness, self.index, self.constants = thickness, index, constants
        self.pitch, self.center, self.slices = pitch, center, slices
        if self._term is None and (pitch is None or is_varied(pitch)):
            raise ArgumentError("pitch: an array of indices needs one along x and y, which cannot be trained", "pitch")
        if self._term is not None and pitch is not None:
            raise ArgumentError("pitch: a formula has none. To choose the samples, give the node a grid", "pitch")
        if any(real(item).ndim for item in (thickness, *split_pair(center))):
            raise ArgumentError("thickness and center cannot be batched. Give one value for each")
        if self._term is None and (slices or 0) % len(index):
            raise ArgumentError(f"slices: give a multiple of the array's {len(index)} layers", "slices")
        self._grids: dict[Any, Any] = {}

    def forward(self, field: Light) -> Any:
        field.grid.require_even("a volume")
        count = self.slices or (len(self.index) if self._term is None else _FIRST_SLICES)
        if self.slices or field.device.type == "meta" or (self._term is None and self._tolerance is None):
            return self.marched(field, count)
        count, light = self.converged(field, count, self._tolerance or _ON_A_GRID)
        is_trained = torch.is_grad_enabled() and is_varied(
            field.components(), field.wavelength, self.current_arguments()
        )
        return self.marched(field, count) if is_trained else light

    @torch.no_grad()
    def converged(self, field: Light, count: int, tolerance: float) -> tuple[int, Light]:
        """Return the number of slices that meets a tolerance, and their light. The error falls as its square."""
        light, floor = self.marched(field, count), _FAINTEST * field.components().norm(dim=(-2, -1)).amax(-1)
        error, growth = math.inf, 2.0
        while error > _SLICE_SHARE * tolerance:
            # An odd count does not alias a period along z as the last one did.
            more = count * math.ceil(growth) if self._term is None else math.ceil(count * growth) | 1
            if more * field.components().numel() > _MOST_WORK and error < math.inf:
                warn(f"{count} slices leave an error of about {error:.1g}, and more would be slow. Give their number")
                break
            coarse, light = light.components(), self.marched(field, more)
            change, size = (
                part.norm(dim=(-2, -1)).amax(-1) for part in (light.components() - coarse, light.components())
            )
            error = span(ratio(change, size.maximum(floor)))[1] / ((more / count) ** 2 - 1)
            if not math.isfinite(error):
                raise ArgumentError("index: it is not finite all over the light, or it amplifies without end. Check it")
            count, growth = more, min(max(1.1 * math.sqrt(error / (_SLICE_SHARE * tolerance)), 1.5), 4)
        return count, light

    def marched(self, field: Light, count: int, watch: Any = None) -> Light:
        """Return the light behind some slices."""
        device, inner = field.device, field.grid
        grid, wavelength = inner if self._scatters_only else with_rim(inner), over_plane(field.wavelength, device)
        medium, thickness = over_plane(field.index, device), real(self.thickness, device)
        if (term := self._term) is None:
            layers = [layer for layer in self.index.unbind() for _ in range(count // len(self.index))]
            index_of = functools.partial(self._layer_on, grid, medium)
        else:
            depths = (torch.arange(count, dtype=torch.float64, device=device) + 0.5) / count * thickness
            layers = list(depths.unbind()) if "z" in term.names else [depths[0]] * count
            index_of = functools.partial(self.index_at, *from_center(grid, self.center, device), wavelength)
        march = SplitStep(grid, inner, wavelength, self._reference(inner, wavelength, medium), thickness)
        light = field.components().movedim(-3, 0)
        light = light.view(len(light), *[1] * max(index_of(layers[0]).ndim + 1 - light.ndim, 0), *light.shape[1:])
        left, bottom = ((outer - own) // 2 for outer, own in zip(grid.samples, inner.samples, strict=True))
        rims = left, grid.samples[0] - inner.samples[0] - left, bottom, grid.samples[1] - inner.samples[1] - bottom
        if self._scatters_only:
            light = light * (taper := _taper(grid, device).to(light.real.dtype))
            direct = torch.fft.ifft2(torch.fft.fft2(light) * march.transfer(thickness).to(light.dtype))
            return field.with_components(
                ((march.through(light, layers, index_of, watch) - direct) * taper).movedim(0, -3)
            )
        light = march.through(torch.nn.functional.pad(light, rims), layers, index_of, watch)
        return field.with_components(torch.nn.functional.pad(light, [-rim for rim in rims]).movedim(0, -3))

    def index_at(self, x: Tensor, y: Tensor, wavelength: Tensor, z: Tensor) -> Tensor:
        """Return a formula's index at points from its axis."""
        assert self._term is not None
        return evaluate(self._term, x, y, over_planes(self.constants) | {"wavelength": wavelength, "z": z})

    def continuum(self, layout: Layout) -> Continuum | None:
        return None

    def assemble(self, grid: Grid | None) -> Any:
        if grid is not None:
            return None
        return Assembly().then("medium", 0.0, _Socket(), None).then("back", 0.0, None, None)

    def limits_for(self, light: Light) -> Iterator[Limit]:
        is_lossless = not (self.index.is_complex() if self._term is None else self._term.is_complex)
        if is_lossless and not (self._scatters_only or self._tolerance):
            yield Limit(
                "power absorbed at the sides",
                lambda behind: 1 - ratio(behind._transverse_power(), light._transverse_power()),
                0.01,
                lambda part: (
                    f"{100 * part:.2g} % of the power leaves the volume's grid sideways. If it matters, widen that"
                ),
            )

    def _rewire(self, bench: Bench, name: str, fed: set[str]) -> None:
        if bench.tolerance is not None or any(node.grid is None for node in bench.nodes.values()):
            twin = self._with_values({"_tolerance": tolerance_of(bench)})
            bench.nodes[name] = dataclasses.replace(bench.nodes[name], element=twin)

    @property
    def _term(self) -> Term | None:
        if not isinstance(self.index, str):
            return None
        return checked_term("index", self.index, [*PLACES, "z", *(self.constants or ())])

    def _reference(self, grid: Grid, wavelength: Tensor, medium: Tensor) -> Tensor:
        """Return the index in which the light diffracts between the slices."""
        if self._scatters_only:
            return medium
        if self._term is None:
            sizes = zip(self.index.shape[::-1], split_pair(self.pitch), grid.axes, strict=False)
            is_filled = all(count * span(pitch)[0] > 0.99 * axis.size for count, pitch, axis in sizes)
            return constant(self.index).real.mean().double().to(medium.device) if is_filled else medium
        origin, depths = real([[0.0]], medium.device), torch.linspace(0.03, 0.97, 11).double() * span(self.thickness)[0]
        on_axis = [self.index_at(origin, origin, wavelength, z.to(medium.device)).real for z in depths]
        return constant(torch.stack(on_axis)).mean(0)

    def _layer_on(self, grid: Grid, medium: Tensor, layer: Tensor) -> Tensor:
        """Return one layer of an array on a grid, where the medium surrounds it."""
        contrast = layer.to(medium.device, torch.complex128 if layer.is_complex() else torch.float64) - medium
        for dimension, axis, pitch, center in zip(
            (-1, -2), grid.axes, split_pair(self.pitch), split_pair(self.center), strict=True
        ):
            own, lines = Axis(layer.shape[dimension], span(pitch)[0], span(center)[0]), contrast.movedim(dimension, -1)
            shift = (own.first - axis.first) / axis.pitch
            if axis.shares_pitch(own) and abs(shift - round(shift)) < _ALIGNED and not is_varied(center):
                lines = torch.nn.functional.pad(lines, (round(shift), axis.samples - own.samples - round(shift)))
            else:
                offsets = (
                    axis.coordinates(layer.device)
                    - real(center, layer.device)
                    - own.shifted(-own.center).coordinates(layer.device)[:, None]
                )
                coarser = max(own.pitch, axis.pitch)
                lines = lines @ (torch.sinc(offsets / coarser) * own.pitch / coarser).to(lines)
            contrast = lines.movedim(-1, dimension)
        return contrast + medium


class _Socket(Element):
    """Stands for a volume with no grid, until one has been chosen for the light that reaches it."""

    def _rewire(self, bench: Bench, name: str, fed: set[str]) -> None:
        node, front = bench.nodes[name], name.removesuffix(".medium")
        volume: Any = node.owner._with_values({"_tolerance": tolerance_of(bench)})
        grid, contrast = grid_about(volume, bench, front, fed)
        if contrast > _STRONG:
            warn(
                f"the index differs from its medium's by {100 * contrast:.0f} %, and one-way propagation needs a weak "
                "contrast. Check the result with a full-wave solver"
            )
        if grid is None:
            grid = grid_for_beam(volume, bench, front, fed)
        else:  # the light that is not scattered takes a way of its own, however wide it is
            vars(volume)["_scatters_only"], ends = True, ((front, "out"), (f"{front}.back", "in"))
            bench.links.append(Link(*ends, Edge(volume.thickness), None, node.medium, 1.0, node.owner))
        bench.nodes[name] = dataclasses.replace(node, element=volume, grid=grid, label="medium")
        bench.links = [
            dataclasses.replace(link, max_loss=1.0) if name in (link.start[0], link.end[0]) else link
            for link in bench.links
        ]


def _taper(grid: Grid, device: torch.device) -> Tensor:
    """Return a window that fades out over a grid's outer samples, [y, x]."""
    x, y = (
        torch.special.erfc(((at - axis.center).abs() - axis.size / 2) / axis.pitch / 3 + 2.7) / 2
        for at, axis in zip(grid.coordinates(device), grid.axes, strict=True)
    )
    return x * y  # type: ignore[no-any-return]
