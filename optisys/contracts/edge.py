"""Free space between two nodes."""

from typing import Any

from optisys.arguments.component import Component
from optisys.arguments.indices import Index
from optisys.arguments.quantities import Count, Length, Number
from optisys.arguments.signatures import unknown_argument
from optisys.contracts.propagator import make_propagator
from optisys.contracts.step_plan import Components, StepPlan, vector_layer
from optisys.fields.field import Light
from optisys.runtime.errors import ArgumentError
from optisys.runtime.limits import SIDE_VIEW_PLANES


class Edge(Component):
    """The free space between two nodes, and the method that propagates light across it.

    `System.connect` makes it, and `system[name]` returns a named one, whose arguments can be read and assigned. Further
    keywords are the options of the method, such as `tolerance`.

    Args:
        distance: along z, in m. A negative one propagates backward, and zero joins two nodes in one plane.
        method: the name of a propagation method, or a `Propagator`.
        index: the refractive index of the medium, or a material's name. By default it is the system's.
        max_loss: the fraction of the power that may miss the next node's grid without a warning. By default it is the
            system's.
        formalism: the vector diffraction theory for a vector field: a name, or a list of names to average. By default
            `pec_e`.
        components: for a vector field, `e` leaves out H.
        side_view: the number of planes along the edge that a report shows in a longitudinal section.

    Example:
        >>> system = osy.System("500 nm").add("laser", el.Gaussian("1 mm")).add("screen", el.Detector())
        >>> edge = system.connect("laser", "screen", "1 m", name="gap")["gap"]
        >>> edge.distance = "5 m"
        >>> print(f"{system().metrics['screen']['width'][0] * 1e3:.2f} mm")  # w·√(1 + (λz / πw²)²)
        1.28 mm
    """

    batched_arguments = ("distance", "index")
    _takes_any_keyword = True
    _live: set[str]

    def __init__(
        self,
        distance: Length = 0.0,
        method: Any = "auto",
        index: Index = None,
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
        if side_view and self.propagator.lens_matrix() is not None:
            raise ArgumentError(
                "side_view: it shows free space, and this method has a lens. Call optisys.side_view with the method",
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

    def _update(self, changes: dict[str, Any]) -> None:
        for name, value in changes.items():
            setattr(self, name, value)
            (self if name in self._signature() else self.propagator)._mark_optimised([name])

    def _state_values(self) -> dict[str, Any]:
        """The method's options are its own state."""
        return {name: value for name, value in self.current_arguments().items() if name in self._live}

    def _check_new_attribute(self, name: str) -> None:
        raise unknown_argument("this edge", name, [*self._signature(), *self.propagator._signature()])

    def forward(self, field: Light, crossing: StepPlan) -> Light:
        """Carry light that is in the edge's medium by a system's plan."""
        return crossing.apply(self.propagator, field, self.distance)  # type: ignore[no-any-return]
