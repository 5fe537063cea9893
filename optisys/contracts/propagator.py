"""The plug-in contract for crossing free space."""

from torch import Tensor

from optisys.arguments.component import Component
from optisys.contracts.trace import Estimate
from optisys.fields.field import Field, Light
from optisys.fields.grid import Grid
from optisys.runtime import registry


class Propagator(Component):
    """A method for an edge. Implement `forward` for a scalar field; vector fields then work too.

    The annotated arguments of `__init__` are its options, in `propagate`, in `connect` and in a system file.
    """

    def forward(self, field: Field, distance: Tensor, to: Grid) -> Field:
        """Return the field on the window `to`, a `distance` further along z.

        `distance` is in metres: a float64 tensor on the CPU that broadcasts over the batch. The medium is the
        field's, `field.index`.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement forward(field, distance, to)")

    def _estimate(self, field: Field, distance: Tensor, to: Grid) -> Estimate:
        """Say what the step will take, without reading the samples. Refuse here what `forward` would refuse."""
        return Estimate(self._name)

    def _passed(self, field: Light) -> Light:
        """Return the light behind the method's own stop, with the transverse power that an endless window would get."""
        return field

    def _aliased_share(self, field: Light, distance: Tensor, to: Grid) -> float:
        """Return the share of the light on the window that is too steep for its pitch; zero if it is not known."""
        return registry.find("propagators", "auto")()._aliased_share(field, distance, to)  # type: ignore[no-any-return]

    @property
    def _name(self) -> str:
        return registry.name_of("propagators", type(self)) or type(self).__name__

    @property
    def _is_free_space(self) -> bool:
        """Whether the step stands for empty space, and not for a lens too."""
        return True
