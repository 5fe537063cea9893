"""Free space between two nodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from optisys.arguments.component import Component
from optisys.arguments.quantities import Count, Length, Number, Positive
from optisys.arguments.signatures import unknown_argument
from optisys.contracts.element import Element, Sensor
from optisys.contracts.sampling import check_onward, check_power, covers
from optisys.execution.propagation import Components, cross, make_propagator, moves, vector_layer
from optisys.fields.field import Light
from optisys.fields.grid import Grid, grid_of
from optisys.runtime.errors import ArgumentError
from optisys.runtime.limits import SIDE_VIEW_PLANES

DEFAULT_MAX_LOSS = 0.01

_max_loss: ContextVar[float] = ContextVar("max_loss", default=DEFAULT_MAX_LOSS)


@contextmanager
def allowing_loss(max_loss: float) -> Iterator[None]:
    """Set `max_loss` for the edges inside that name none, those within elements too."""
    token = _max_loss.set(max_loss)
    try:
        yield
    finally:
        _max_loss.reset(token)


class Edge(Component):
    """A stretch of free space, and the method that crosses it.

    Args:
        distance: negative goes back, and zero is the same plane.
        method: a registered name, or a `Propagator`.
        index: of the medium; by default the system's.
        max_loss: the share of the power that may be lost past the window without a warning; by default the system's.
        formalism: for a vector field: a name, or a list of names to average. By default `pec_e`.
        components: for a vector field: `e` skips H.
        side_view: the number of planes along the edge that a report shows from the side.
    """

    _takes_any_keyword = True

    def __init__(
        self,
        distance: Length = 0.0,
        method: Any = "auto",
        index: Positive = None,
        max_loss: Number = None,
        formalism: Any = None,
        components: Components = None,
        side_view: Count | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        if (side_view or 0) > SIDE_VIEW_PLANES:
            raise ArgumentError(f"side_view: {side_view} planes are past the limit of {SIDE_VIEW_PLANES}", "side_view")
        self.distance, self.index, self.max_loss = distance, index, max_loss
        self.formalism, self.components, self.side_view = formalism, components, side_view
        self.propagator = make_propagator(method, options)
        if side_view and not self.propagator._is_free_space:
            raise ArgumentError(
                "side_view: it shows free space, and this method holds a lens. Call optisys.side_view with the method",
                "side_view",
            )
        if formalism is not None:
            vector_layer(self.propagator, formalism, components)

    def __setattr__(self, name: str, value: Any) -> None:
        """Let `method` and its options be assigned, as the other arguments can be."""
        if "_live" in vars(self) and (name == "method" or name in self.propagator._signature()):
            self.propagator = make_propagator(*((value, {}) if name == "method" else (self.propagator, {name: value})))
        else:
            super().__setattr__(name, value)

    def _check_new_attribute(self, name: str) -> None:
        raise unknown_argument("this edge", name, [*self._signature(), *self.propagator._signature()])

    def forward(
        self, field: Light, to: Grid, medium: Any, target: Element | None = None, goes_on: bool = True
    ) -> Light:
        """Carry light to the window `to` of the element `target`.

        `medium` is the index if the edge names none. Light that `goes_on` from there must be resolved by the window.
        """
        field = field.in_medium(medium if self.index is None else self.index)
        # A 1-D problem keeps the source's pitch across the line, and so its power.
        pairs = zip(field.grid.axes, to.axes, strict=True)
        to = grid_of(*(old if old.samples == new.samples == 1 else new for old, new in pairs))
        components = "transverse" if target is not None and target._reads_transverse else self.components
        arrived: Light = cross(field, self.distance, to, self.propagator, self.formalism, components)
        if moves(field, self.distance, to) or not self.propagator._is_free_space:
            is_no_loss = target is not None and (isinstance(target, Sensor) or covers(to, target._opening_on(to)))
            max_loss = float(_max_loss.get() if self.max_loss is None else self.max_loss)
            check_power(field, arrived, 1.0 if is_no_loss else max_loss, self.propagator)
            if goes_on:
                check_onward(field, self.distance, to, self.propagator)
        return arrived
