"""The public class of optical systems."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch

from optisys.contracts.element import Element, is_overridden
from optisys.documents.assignment import assign
from optisys.documents.error_locations import pointing
from optisys.documents.writer import save
from optisys.files.variants import variant
from optisys.graph.network import Network
from optisys.numerics.transforms import outside_transforms
from optisys.runtime.places import at


class System(Network):
    """Elements on planes (the nodes), joined by free space (the edges). Call it to get a `Result`.

    Args:
        wavelength: in air, in metres or with a unit. A list is a batch axis, which fields and metrics keep.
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

    Example:
        A Gaussian beam is √2 times as wide at its Rayleigh range, π·w²/λ.

        >>> system = osy.System("500 nm").add("laser", el.Gaussian(waist="1 mm")).add("screen", el.Detector())
        >>> result = system.connect("laser", "screen", distance="6.283 m")()
        >>> print(f"{result.metrics['screen']['width'][0] * 1e3:.3f} mm")
        1.414 mm
    """

    def save(self, path: str | Path) -> None:
        """Write a system file that loads to this system. Its arrays go into files beside it."""
        self._finish_designs()
        save(self, Path(path))

    def _finish_designs(self) -> None:
        for name, data in self.graph.nodes(data=True):
            if is_overridden(element := data["element"], "design_in", Element):
                with pointing(self._provenance.origin, ("nodes", name), place := f"node '{name}'"):
                    with at(place, errors=False), _as_constants():
                        is_designed = element.design_in(name, partial(variant, self))
                    if is_designed:
                        element.prepare_for(self._layout_on(data["grid"]))

    def _state_values(self) -> dict[str, Any]:
        """The file's parameters are in a state dict too, as `parameter_name`."""
        parameters = {f"parameter_{name}": value for name, value in self._provenance.parameters.items()}
        return super()._state_values() | parameters

    def _update(self, changes: dict[str, Any]) -> None:
        assign(self, {name.removeprefix("parameter_"): value for name, value in changes.items()})


@contextmanager
def _as_constants() -> Iterator[None]:
    """A design is no part of the caller's gradients, but may take its own."""
    with outside_transforms(), torch.inference_mode(False), torch.no_grad():
        yield
