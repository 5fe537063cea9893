"""Two lenses that image one focal plane onto another."""

import math
from typing import Any, Literal

import torch
from torch import Tensor

from optisys.arguments.quantities import Positive, Size, over_plane, real, span
from optisys.contracts.element import Element
from optisys.contracts.trace import at, is_dry
from optisys.execution.propagation import dark_like, make_propagator
from optisys.fields.field import Light
from optisys.fields.grid import Axis, Grid, GridLike, grid_of, require_even
from optisys.numerics.arithmetic import path_phase, phasor
from optisys.planning.edge import Edge
from optisys.runtime.errors import ArgumentError

from .lenses import ThinLens
from .pupil_filter import through_pupil


class Relay4f(Element):
    """A 4f relay, from focal plane to focal plane. The light leaves on the node's grid imaged by −f2/f1.

    Args:
        f1: the first focal length.
        f2: the second.
        na: stops both lenses.
        method: for the three steps, f1, f1 + f2 and f2.
        lens_grid: of both lenses; by default the node's.
        model: `lenses` goes through two thin lenses. `ideal` is the image without aberration or vignetting, with
            `na` as a cut in its spectrum.
        tolerance: of each step, for the methods that take one.
    """

    _in_system_medium = True
    _holds_free_space = True
    _reads_transverse = True

    def __init__(
        self,
        f1: Size,
        f2: Size,
        na: Positive = None,
        method: Any = "auto",
        lens_grid: GridLike = None,
        model: Literal["lenses", "ideal"] = "lenses",
        tolerance: float | None = None,
    ) -> None:
        super().__init__()
        if real(f1).ndim or real(f2).ndim:
            raise ArgumentError("f1 and f2 set the image's grid, so they cannot be batched. Give one value for each")
        self.f1, self.f2, self.na, self.method, self.lens_grid = f1, f2, na, method, lens_grid
        self.model, self.tolerance = model, tolerance
        if model == "ideal" and isinstance(na, Tensor) and (na.requires_grad or na.ndim):
            raise ArgumentError("na: an ideal relay's is a hard cut, and cannot be trained or batched", "na")
        ThinLens(f1, na)
        make_propagator(method, self._options)

    def forward(self, field: Light) -> Light:
        require_even(field.grid, "a relay")
        if self.model == "ideal":
            return self._ideal_image(field)
        first, second = ThinLens(self.f1, self.na), ThinLens(self.f2, self.na)
        lens_grid, image_grid = self.lens_grid or field.grid, self._image_grid(field.grid)
        for name, distance, lens in (("first lens", self.f1, first), ("second lens", self.f1 + self.f2, second)):
            with at(f"step to the {name}"):
                field = Edge(distance, self.method, **self._options)(field, lens_grid, field.index, lens)
            with at(name):
                field = lens(field)
        with at("step to the image"):
            return Edge(self.f2, self.method, **self._options)(field, image_grid, field.index)  # type: ignore[no-any-return]

    @property
    def _options(self) -> dict[str, Any]:
        return {} if self.tolerance is None else {"tolerance": self.tolerance}

    def _image_grid(self, grid: Grid) -> Grid:
        scale = span(self.f2)[0] / span(self.f1)[0]
        scaled = (Axis(axis.samples, axis.pitch * scale, 0.0 - axis.center * scale) for axis in grid.axes)
        return grid_of(*(new if old.samples > 1 else old for old, new in zip(grid.axes, scaled, strict=True)))

    def _ideal_image(self, field: Light) -> Light:
        grid = self._image_grid(field.grid)
        if is_dry():
            return dark_like(field, grid)
        if torch.is_grad_enabled() and real(self.f2 / self.f1).requires_grad and self.f1 is not self.f2:
            raise ArgumentError("an ideal relay's f1 and f2 set its grid, and cannot be trained. Use model 'lenses'")
        f1, f2 = real(self.f1, "cpu"), real(self.f2, "cpu")
        wavelength = over_plane(field._wavelength_in_medium)
        axes = sum(count > 1 for count in grid.samples)
        factor = (f1 / f2) ** (axes / 2) * phasor(path_phase(2 * (f1 + f2), wavelength) - axes * math.pi / 2)
        magnification = span(f2 / f1)[0]
        if self.na is not None:  # the narrower of the two stops cuts the waves from a point on the axis
            field = through_pupil(
                field, math.sin(math.atan(math.tan(math.asin(span(self.na)[0])) * min(magnification, 1)))
            )
        # The sines of all waves shrink by the magnification, and each keeps its flux, as it does in a denser medium.
        field = field.in_medium(real(field.index, "cpu") * magnification)._changed(index=field.index)
        return field.remap(lambda data: data.flip(-2, -1), grid).times(factor)
