"""The base of thin elements whose transmission is a mean over each sample's cell."""

from optisys import ThinElement
from optisys.plugin import Layout

from .arguments import Slope


class Screen(ThinElement):
    """A stop or an array of pixels. Its edges are steps and no slopes, so its phase is not probed."""

    def slopes_for(self, layout: Layout) -> dict[str, Slope]:
        return {}
