"""A plane with nothing on it."""

from typing import Any

from optisys import Element
from optisys.plugin import Continuum, Layout


class Plane(Element):
    """A plane that changes nothing: a place to look at, to feed, or to branch from.

    With no grid of its own, it takes that of a field that is fed into it, as in `system({"in": field})`. Otherwise it
    has the system's grid, or else a window that holds the beam, in which its field meets the system's tolerance.
    """

    needs_grid = False

    def forward(self, field: Any) -> Any:
        return field

    def continuum(self, layout: Layout) -> Continuum | None:
        return Continuum(is_shown=True)
