"""Design optical systems as differentiable graphs, with wave propagation to a stated tolerance.

Names load on first use, so that the command line answers without waiting for torch.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.3.0"

if TYPE_CHECKING:
    from optisys.analysis.eigenmodes import eigenmodes
    from optisys.arguments.indices import Index, refractive_index
    from optisys.arguments.quantities import Angle, Array, Length, LengthPair, Power, Wavelength
    from optisys.calibration.feedback import feedback
    from optisys.calibration.fitting import cramer_rao, fit
    from optisys.commands.python_api import export, report, sweep
    from optisys.contracts.element import Element, ThinElement
    from optisys.contracts.propagator import Propagator
    from optisys.execution.propagation import propagate
    from optisys.execution.result import Result
    from optisys.execution.sections import side_view
    from optisys.fields.field import Field
    from optisys.fields.grid import Grid
    from optisys.fields.maxwell import maxwell_residuals
    from optisys.fields.vector_field import VectorField
    from optisys.files.loader import load
    from optisys.files.system import System
    from optisys.optimization.session import optimize
    from optisys.planning.plan import Plan
    from optisys.runtime.cache import clear_cache
    from optisys.runtime.errors import OptisysError, SamplingError, SamplingWarning, SystemFileError
    from optisys.tolerancing.sensitivities import sensitivities

_MODULES = ("elements", "interop", "plugin", "propagators")
_HOMES = {
    "runtime.cache": ["clear_cache"],
    "contracts.element": ["Element", "ThinElement"],
    "runtime.errors": ["OptisysError", "SamplingError", "SamplingWarning", "SystemFileError"],
    "fields.field": ["Field"],
    "analysis.eigenmodes": ["eigenmodes"],
    "calibration.feedback": ["feedback"],
    "calibration.fitting": ["cramer_rao", "fit"],
    "commands.python_api": ["export", "report", "sweep"],
    "tolerancing.sensitivities": ["sensitivities"],
    "files.loader": ["load"],
    "fields.grid": ["Grid"],
    "fields.maxwell": ["maxwell_residuals"],
    "optimization.session": ["optimize"],
    "execution.propagation": ["propagate"],
    "contracts.propagator": ["Propagator"],
    "arguments.indices": ["Index", "refractive_index"],
    "arguments.quantities": ["Angle", "Array", "Length", "LengthPair", "Power", "Wavelength"],
    "execution.result": ["Result"],
    "execution.sections": ["side_view"],
    "files.system": ["System"],
    "planning.plan": ["Plan"],
    "fields.vector_field": ["VectorField"],
}

__all__ = [
    "Angle",
    "Array",
    "Element",
    "Field",
    "Grid",
    "Index",
    "Length",
    "LengthPair",
    "OptisysError",
    "Plan",
    "Power",
    "Propagator",
    "Result",
    "SamplingError",
    "SamplingWarning",
    "System",
    "SystemFileError",
    "ThinElement",
    "VectorField",
    "Wavelength",
    "clear_cache",
    "cramer_rao",
    "eigenmodes",
    "export",
    "feedback",
    "fit",
    "load",
    "maxwell_residuals",
    "optimize",
    "propagate",
    "refractive_index",
    "report",
    "sensitivities",
    "side_view",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"optisys.{name}")
    for module, names in _HOMES.items():
        if name in names:
            if module != "runtime.errors":
                importlib.import_module("optisys.notebook")
            return globals().setdefault(name, getattr(importlib.import_module(f"optisys.{module}"), name))
    raise AttributeError(f"module 'optisys' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
