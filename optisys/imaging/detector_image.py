"""What an imaging route gives for one detector."""

from collections.abc import Callable
from dataclasses import dataclass

from optisys.contracts.sensor import Metrics
from optisys.fields.field import Light
from optisys.fields.grid import Grid


@dataclass
class DetectorImage:
    """Its light, which is computed when it is asked for, its metrics, and what a plan says of it.

    Attributes:
        method: the route, in words.
        error: the estimated relative L2 error.
        memory, seconds: those of one run, once any tables are built.
    """

    light: Callable[[], Light]
    metrics: Metrics
    grid: Grid
    method: str
    error: float
    memory: float
    seconds: float
