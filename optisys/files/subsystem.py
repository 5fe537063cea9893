"""A system as a node of another."""

import dataclasses
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from optisys.arguments.kinds import Kind
from optisys.contracts.element import Element
from optisys.documents.addresses import live_value
from optisys.documents.assignment import assign
from optisys.execution.propagation import propagate
from optisys.fields.grid import Grid
from optisys.files.loader import load
from optisys.files.lookup import find_system
from optisys.files.system import System
from optisys.files.variants import variant
from optisys.graph.assembly import run_alone, run_bench
from optisys.numerics.tensors import same, span
from optisys.planning.bench import Bench, Node, Port
from optisys.runtime.errors import ArgumentError, ResourceError, brief, suggest
from optisys.runtime.limits import NODES, SUBSYSTEM_DEPTH

_opening = threading.local()  # the files that are being loaded, to refuse one that holds itself


def _to_system(value: Any) -> Any:
    if not isinstance(value, System | str | Path):
        raise ArgumentError(f"expected a System, a path or a bundled name, but got {brief(value)}")
    return value


def _to_overrides(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ArgumentError(f"expected values by address, such as {{f: 15 mm}}, but got {brief(value)}")
    return {str(address): item for address, item in value.items()}


class Subsystem(Element):
    """A whole system used as one node of another.

    It runs at the outer system's wavelength, but on its own grids and in its own medium. Its nodes and edges are
    planned with those of the outer system. For a node named `part`, its values, fields and metrics have names such as
    `part.gap.distance`, `part.f` and `result.metrics["part.camera"]`. The light of any source inside it adds to the
    light that enters.

    Args:
        system: a path, relative to the file that names it; the name of a bundled system; or a `System`, whose elements
            are then shared and not copied.
        input: the node, or `node.port`, at which light enters. By default the only node with no edge into it; if that
            is a source, the subsystem is a source too.
        output: the node, or `node.port`, from which light leaves. By default the only node with no edge out of it.
        overrides: values to change in it, by their dotted names, as in `load`.

    Example:
        >>> focuser = osy.System("500 nm").add("lens", el.ThinLens("100 mm")).add("focus", el.Detector())
        >>> part = el.Subsystem(focuser.connect("lens", "focus", "100 mm"))
        >>> system = osy.System("1 um").add("laser", el.Gaussian("1 mm")).add("part", part).connect("laser", "part")
        >>> print(f"{system().metrics['part.focus']['width'][0] * 1e6:.1f} µm")  # λf / πw, at the outer λ
        31.8 µm
    """

    needs_grid = False
    _nests = True

    def __init__(
        self,
        system: Annotated[Any, Kind(_to_system, "a path or a bundled name", ("string",))],
        input: str | int | None = None,
        output: str | int | None = None,
        overrides: Annotated[Any, Kind(_to_overrides, "values by address", ("object",))] = None,
    ) -> None:
        super().__init__()
        if isinstance(system, System):
            if overrides:  # the variant shares its elements, and must not design them for itself
                system._finish_designs()
            inner = variant(system, overrides) if overrides else system
        else:
            inner = _load_once(system, overrides)
        self.system, self.input, self.output = inner, input, output
        self._overrides = {address: (value, self._value(address)) for address, value in (overrides or {}).items()}
        if self._ends()[0] is None:
            vars(self)["inputs"] = ()

    def forward(self, field: Any) -> Any:
        bench = Bench(field.wavelength, None, field.dtype, field.device, span(self.system.loop_tolerance)[0])
        self._place_on(bench, "subsystem", Node(self, field.grid, field.index, self), None)
        if not self.inputs:
            return run_bench(bench, {})["subsystem"]
        grid = bench.nodes[bench.inputs["subsystem", "in"][0]].grid
        return run_alone(bench, "subsystem", field if grid in (None, field.grid) else propagate(field, 0.0, grid))

    def assemble(self, grid: Grid | None) -> Any:
        return self

    def _place_on(self, bench: Bench, name: str, node: Node, max_loss: Any) -> None:
        """Put the system's nodes and edges on a bench in place of this node."""
        self.system._unpack(bench, f"{name}.")
        entry, leaving = self._ends()
        bench.outputs[name, "out"] = bench.outputs.get(port := (f"{name}.{leaving[0]}", leaving[1]), port)
        if entry is not None:
            bench.inputs[name, "in"] = port = bench.inputs.get(port := (f"{name}.{entry[0]}", entry[1]), port)
            if bench.nodes[port[0]].grid is None:
                bench.nodes[port[0]] = dataclasses.replace(bench.nodes[port[0]], grid=node.grid)

    def current_arguments(self) -> dict[str, Any]:
        """The system as it is now, with those overrides that still say the same."""
        holding = {
            address: given for address, (given, taken) in self._overrides.items() if same(self._value(address), taken)
        }
        return {"system": self.system, "input": self.input, "output": self.output, "overrides": holding or None}

    def __setattr__(self, name: str, value: Any) -> None:
        if "_live" in vars(self) and name in ("system", "overrides"):
            raise ArgumentError(f"a subsystem's {name} cannot be assigned. Change its parts, as in system['part.lens']")
        super().__setattr__(name, value)

    @property
    def _inner(self) -> System:
        return self.system

    def _state_values(self) -> dict[str, Any]:
        return {}

    def _update(self, changes: dict[str, Any]) -> None:
        if changes.keys() != {"overrides"}:
            raise ArgumentError("a subsystem's system, input and output are fixed. Vary the values within it")
        known = self.current_arguments()["overrides"] or {}
        new = {key: value for key, value in changes["overrides"].items() if not (key in known and known[key] is value)}
        assign(self.system, new)
        self._overrides = self._overrides | {address: (value, self._value(address)) for address, value in new.items()}

    def _value(self, address: str) -> Any:
        try:
            return live_value(self.system, address)
        except ArgumentError:  # such as a key within a recipe, which is an array by now
            return None

    def _ends(self) -> tuple[Port | None, Port]:
        """Return the ports at which light enters, if any does, and leaves."""
        graph = self.system.graph
        ends: list[Port | None] = []
        for key, given, degrees in (("input", self.input, graph.in_degree), ("output", self.output, graph.out_degree)):
            loose = [name for name, degree in degrees if not degree]
            if given is None and key == "input" and not any(self.system[name].inputs for name in loose):
                ends.append(None)
                continue
            if given is None and len(loose) != 1:
                raise ArgumentError(f"name the subsystem's '{key}'. {suggest('', loose or graph)}", key)
            try:
                ends.append(self.system._port(loose[0] if given is None else given, f"{key}s"))
            except ArgumentError as error:
                raise ArgumentError(f"{key}: {error}", key) from None
        assert ends[1] is not None
        return ends[0], ends[1]


def _load_once(name: str | Path, overrides: Mapping[str, Any] | None) -> System:
    path, opened = find_system(name).resolve(), vars(_opening).setdefault("paths", [])
    if path in opened:
        raise ArgumentError(f"'{path.name}' contains itself as a subsystem. Remove that node", "system")
    if len(opened) >= SUBSYSTEM_DEPTH:
        raise ArgumentError(f"subsystems are nested past the limit of {SUBSYSTEM_DEPTH} levels", "system")
    opened.append(path)
    try:
        system = load(name, overrides)
    finally:
        opened.pop()
    if (count := sum(isinstance(module, Element) for module in system.modules())) > NODES:
        raise ResourceError(f"with its subsystems, '{path.name}' has {count} nodes, past the limit of {NODES}")
    return system
