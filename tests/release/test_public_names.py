"""The public names and signatures are kept for good. To add one, run this file: it rewrites `public_names.txt`."""

import importlib
import inspect
from pathlib import Path

import typer

import optisys as osy
from optisys import elements as el
from optisys import plugin
from optisys.analysis.eigenmodes import Eigenmodes
from optisys.arguments.component import Component
from optisys.calibration.fitting import Fit
from optisys.calibration.goodness_of_fit import Comparison
from optisys.calibration.uncertainty import Uncertainty
from optisys.cli import app
from optisys.commands.sweep_points import Sweep
from optisys.runtime import registry
from optisys.tolerancing.sensitivities import Sensitivities

LISTING = Path(__file__).with_name("public_names.txt")
MODULES = ["optisys", "optisys.elements", "optisys.propagators", "optisys.interop", "optisys.plugin"]
TORCH_HOOKS = {"extra_repr"}


def signature(function):
    parameters = [item.replace(annotation=item.empty) for item in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([item for item in parameters if item.name != "self" and item.name[0] != "_"]))


def attributes():
    """Those that an instance has, and its class does not show."""
    system = osy.System("500 nm", osy.Grid(4, "1 um")).add("light", el.PlaneWave()).add("end", el.Detector())
    system.connect("light", "end", name="gap")
    result, plan = system(), system.plan()
    vector = osy.VectorField([result["light"].data] * 3, system.grid, "500 nm")
    for item, names in (
        (system, "graph __getitem__ __contains__"),
        (system["gap"], " ".join(system["gap"]._signature())),
        (result, "metrics __getitem__ __iter__"),
        (result["light"], "data grid index wavelength"),
        (vector, "grid index wavelength"),
        *((record, " ".join(n for n in vars(record) if n[0] != "_")) for record in (plan, plan.steps[0])),
    ):
        yield f"an instance of {type(item).__name__}: {', '.join(n for n in names.split() if hasattr(item, n))}"
    for kind in (Fit, Comparison, Uncertainty, Sensitivities, Sweep, Eigenmodes):
        names = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
        names |= {name for name, _ in inspect.getmembers(kind, lambda member: isinstance(member, property))}
        yield f"an instance of {kind.__name__}: {', '.join(sorted(name for name in names if name[0] != '_'))}"


def public_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, full = getattr(module, name), f"{module.__name__}.{name}"
            is_class = (
                inspect.isclass(item) and not issubclass(item, Exception) and item.__module__.startswith("optisys")
            )
            has_constructor = is_class and item is not osy.Plan  # users only read a plan
            yield full + (
                signature(item.__init__) if has_constructor else signature(item) if inspect.isfunction(item) else ""
            )
            if is_class and issubclass(item, Component):
                yield f"{full} keys: {', '.join(item._signature())}"
            # Of the packs' classes, only the arguments and the contract of their bases are public.
            bases = (
                [base for base in item.__mro__ if base.__module__.startswith("optisys.")]
                if is_class and module.__name__ in ("optisys", "optisys.plugin")
                else []
            )
            for member in sorted(
                {key for base in bases for key in vars(base) if not key.startswith("_")} - TORCH_HOOKS
            ):
                value = getattr(item, member)
                yield f"{full}.{member}{signature(value) if inspect.isroutine(value) and callable(value) else ''}"
    yield f"optisys.elements.Detector.measure{signature(el.Detector.measure)}"
    for name in plugin.checks.__all__:
        yield f"optisys.plugin.checks.{name}{signature(item) if callable(item := getattr(plugin.checks, name)) else ''}"
    yield from attributes()
    for kind in ("elements", "propagators", "systems"):
        yield f"{kind}: {', '.join(registry.names(kind))}"
    for name, command in typer.main.get_command(app).commands.items():
        yield f"optisys {name} {' '.join('/'.join(parameter.opts) for parameter in command.params)}".strip()


def test_the_public_names_are_those_listed():
    assert list(public_names()) == LISTING.read_text("utf-8").splitlines()


if __name__ == "__main__":
    LISTING.write_text("\n".join(public_names()) + "\n", encoding="utf-8")
