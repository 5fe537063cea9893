"""The plug-in contract for crossing free space."""

from torch import Tensor

from optisys import registry
from optisys.component import Component
from optisys.field import Field
from optisys.grid import Grid
from optisys.trace import Estimate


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

    @property
    def _name(self) -> str:
        return registry.name_of("propagators", type(self)) or type(self).__name__

    @property
    def _is_free_space(self) -> bool:
        """Whether the step stands for empty space, and not for a lens too."""
        return True
