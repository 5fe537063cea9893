"""The metric by which a built system is judged, and the limits that it must meet."""

import math
import re
from dataclasses import dataclass
from typing import Any

from optisys.execution.result import Result
from optisys.files.system import System
from optisys.optimization.objectives import OnMetric
from optisys.runtime.errors import ArgumentError, brief

_MORE_IS_BETTER = (
    "coupling",
    "strehl",
    "uniformity",
    "efficiency",
    "peak",
    "power",
    "coupled_power",
    "mtf",
    "encircled",
)
_LESS_IS_BETTER = ("width", "crosstalk")


@dataclass(frozen=True)
class Criterion:
    """One number of a result. With a `side`, +1 or −1, it must be above or below the `limit`."""

    name: str
    side: int = 0
    limit: float = 0.0

    @classmethod
    def read(cls, text: Any, system: System) -> "Criterion":
        """Read a metric's name, or a requirement such as `fiber.coupling > 0.8`."""
        match = re.fullmatch(r"([^<>]+?)\s*(?:([<>])=?\s*([^<>]+))?", text.strip()) if isinstance(text, str) else None
        if match is None:
            raise ArgumentError(f"expected a metric, or a limit such as 'fiber.coupling > 0.8', but got {brief(text)}")
        metric = OnMetric.named(match[1])
        metric.parts(system)
        if not match[2]:
            return cls(match[1])
        return cls(match[1], 1 if match[2] == ">" else -1, float(metric.quantity(match[3], system, "limit")))

    @classmethod
    def usual(cls, result: Result) -> "Criterion | None":
        """Return the metric that most users would judge the last detector by."""
        for detector, metrics in reversed(result.metrics.items()):
            for name in (name for name in _MORE_IS_BETTER if name in metrics and metrics[name].numel() == 1):
                return cls(f"{detector}.{name}")
        return None

    def value(self, result: Result, system: System) -> float:
        """Return the metric. Of several values, a limit takes the worst."""
        found = OnMetric.named(self.name).reading(result, system)
        if found.numel() > 1 and not self.side:
            raise ArgumentError(f"'{self.name}' has the shape {tuple(found.shape)}. Pick one value, by .x or [index]")
        return float(found.detach().min() if self.side > 0 else found.detach().max())

    def is_met(self, result: Result, system: System) -> bool:
        return math.isfinite(value := self.value(result, system)) and self.side * (value - self.limit) >= 0

    def objective(self, result: Result, system: System) -> Any:
        """Return what a compensator aims for: more or less of the metric, if that is better, or else its value here."""
        metric = OnMetric.named(self.name)
        kind = metric.parts(system)[1]
        side = self.side or (kind in _MORE_IS_BETTER) - kind.startswith(_LESS_IS_BETTER)
        if side and not kind.startswith(("centroid", "offsets", "chief_ray")):
            return {"maximize" if side > 0 else "minimize": self.name}
        nominal = metric.reading(result, system)
        return lambda built: (metric.reading(built, system) - nominal).square()
