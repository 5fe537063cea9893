"""The public class of optical systems."""

from pathlib import Path
from typing import Any

from optisys.documents.editing import assign
from optisys.documents.saving import save
from optisys.graph.network import Network


class System(Network):
    """Elements on planes (the nodes), joined by free space (the edges). Call it to get a `Result`.

    Args:
        wavelength: in vacuum. A list is a batch axis, which fields and metrics keep.
        grid: for the nodes that name none of their own. With none, or with `auto`, the plan chooses theirs.
        index: of the medium, for the edges and lenses that name none.
        dtype: `complex128` or `complex64`.
        max_loss: the fraction of its power that an edge may lose past a window without a warning.
        weights: of a list of wavelengths. They make it one spectrum, over which detectors sum.
        loop_tolerance: the relative residual to which the steady state of a loop is solved.
        tolerance: the relative L2 error of the field in each detector's window, against the continuous system. By
            default it is 1e-3 if any node has no grid; if all have one, the samples are then the model.

    Attributes:
        graph: a `networkx.MultiDiGraph`. A node has `element` and `grid`; an edge has `edge`, `name` and `ports`.
    """

    def save(self, path: str | Path) -> None:
        """Write a system file that loads to this system. Its arrays go into files beside it."""
        save(self, Path(path))

    def _state_values(self) -> dict[str, Any]:
        """The file's parameters are in a state dict too, as `parameter_name`."""
        parameters = {f"parameter_{name}": value for name, value in self._provenance.parameters.items()}
        return super()._state_values() | parameters

    def _update(self, changes: dict[str, Any]) -> None:
        assign(self, {name.removeprefix("parameter_"): value for name, value in changes.items()})
