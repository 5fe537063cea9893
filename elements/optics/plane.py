"""A plane with nothing on it."""

from typing import Any

from optisys import Element


class Plane(Element):
    """A plane that changes nothing: a place to look at, to feed, or to branch from.

    With no grid of its own, it takes that of a field that is fed into it, as in `system({"in": field})`. Otherwise it
    has the system's grid, or else that of the light that reaches it.
    """

    needs_grid = False

    def forward(self, field: Any) -> Any:
        return field
