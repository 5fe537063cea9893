"""Design optical systems as differentiable graphs, with wave propagation to a stated tolerance.

Names load on first use, so that the command line answers without waiting for torch.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"

if TYPE_CHECKING:
    from optisys.cache import clear_cache
    from optisys.element import Element, ThinElement
    from optisys.errors import OptisysError, SamplingError, SamplingWarning, SystemFileError
    from optisys.field import Field
    from optisys.files.loading import load
    from optisys.grid import Grid
    from optisys.maxwell import maxwell_residuals
    from optisys.optimization.running import optimize
    from optisys.propagation import propagate
    from optisys.propagator import Propagator
    from optisys.quantities import Angle, Array, Length, LengthPair, Power
    from optisys.result import Result
    from optisys.sections import side_view
    from optisys.system import System
    from optisys.vector_field import VectorField

_HOMES = {
    "cache": ["clear_cache"],
    "element": ["Element", "ThinElement"],
    "errors": ["OptisysError", "SamplingError", "SamplingWarning", "SystemFileError"],
    "field": ["Field"],
    "files.loading": ["load"],
    "grid": ["Grid"],
    "maxwell": ["maxwell_residuals"],
    "optimization.running": ["optimize"],
    "propagation": ["propagate"],
    "propagator": ["Propagator"],
    "quantities": ["Angle", "Array", "Length", "LengthPair", "Power"],
    "result": ["Result"],
    "sections": ["side_view"],
    "system": ["System"],
    "vector_field": ["VectorField"],
}

__all__ = [
    "Angle",
    "Array",
    "Element",
    "Field",
    "Grid",
    "Length",
    "LengthPair",
    "OptisysError",
    "Power",
    "Propagator",
    "Result",
    "SamplingError",
    "SamplingWarning",
    "System",
    "SystemFileError",
    "ThinElement",
    "VectorField",
    "clear_cache",
    "load",
    "maxwell_residuals",
    "optimize",
    "propagate",
    "side_view",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(importlib.import_module(f"optisys.{module}"), name))
    raise AttributeError(f"module 'optisys' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
