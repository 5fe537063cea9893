"""Choosing the imaging routes of a bench, running them, and telling of them as a plan."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping

import torch

from optisys.contracts.element import Element
from optisys.contracts.imaging import SourcePicture
from optisys.contracts.sensor import Sensor
from optisys.execution.result import Result
from optisys.fields.field import Field, Light
from optisys.imaging.benches import detectors_of, field_points, layout_at, leading_to, prepared, with_element
from optisys.imaging.detector_image import DetectorImage
from optisys.imaging.field_points import FieldPoints, at_points, error_within, fixed_on_chief_ray, wanted_by
from optisys.imaging.pictures import PictureRoute
from optisys.imaging.ray_path import NeedsWaves
from optisys.numerics.tensors import span
from optisys.planning.batches import batch_shape_of
from optisys.planning.bench import Bench, Port
from optisys.planning.fingerprint import fingerprint
from optisys.planning.plan import Plan
from optisys.planning.summary import type_name
from optisys.runtime.errors import ArgumentError, ResourceError
from optisys.runtime.places import at, without_warnings
from optisys.sampling.error_budget import tolerance_of
from optisys.sampling.plan_cache import PlanCache

_FEW_POINTS = 1000  # of a picture, whose sum is about as quick as the tables of its convolutions


class Imaging:
    """The routes of one system: for its picture, if it has one, and for each detector that follows the chief ray."""

    def __init__(self) -> None:
        self._pictures = defaultdict[str, PictureRoute](PictureRoute)
        self._field_points = defaultdict[str, FieldPoints](FieldPoints)
        self._others = PlanCache()
        self._declined: Hashable = None  # the last bench whose route turned out not to serve

    def serves(self, bench: Bench, fed: Mapping[Port, Light]) -> bool:
        """Whether a bench may take an imaging route."""
        return bool(self._chosen(bench, fed))

    def run(self, bench: Bench, fed: Mapping[Port, Light]) -> tuple[Result, Plan] | None:
        """Return the result and the plan; or `None`, if the bench takes no imaging route."""
        if not (chosen := self._chosen(bench, fed)):
            return None
        try:
            outcomes = {name: self._outcome(leading_to(bench, [name]), name, item) for name, item in chosen.items()}
        except NeedsWaves:  # the planner serves a fixed window, or a source of points, as it does any other
            self._declined = fingerprint(bench, fed)
            return None
        fields: dict[str, Light | Callable[[], Light]] = {name: item.light for name, item in outcomes.items()}
        metrics = {}
        plan = _plan(bench, outcomes)
        if others := [name for name in detectors_of(bench) if name not in chosen]:
            rest, own = self._others.run(prepared(leading_to(bench, others)), {})
            fields, metrics = rest._fields | fields, rest.metrics
            steps = (*own.steps, *plan.steps)
            plan = Plan(steps, max(own.memory, plan.memory), own.loops, None, plan.tolerance, own._grids + plan._grids)
        metrics |= {name: item.metrics for name, item in outcomes.items()}
        result = Result(fields, {name: metrics[name] for name in detectors_of(bench)})
        result._unrun = bench.nodes.keys() - fields.keys()
        return result, plan

    @torch.no_grad()
    def plan(self, bench: Bench, fed: Mapping[Port, Light]) -> Plan | None:
        """Return the plan alone. Only a run shows what these routes need."""
        found = self.run(bench, fed)
        return found[1] if found else None

    @torch.no_grad()
    def errors(self, bench: Bench, fed: Mapping[Port, Light]) -> dict[str, float]:
        """Return each detector's measured error. A picture's is of its irradiance, against finer tables."""
        found = {}
        for name, item in self._chosen(bench, fed).items():
            part = leading_to(bench, [name])
            if item is None:
                found[name] = self._field_points[name].error(part, name)
                continue
            finer = dataclasses.replace(part, tolerance=tolerance_of(part) / 4)
            with without_warnings():
                lights = self._outcome(part, name, item).light(), Imaging()._outcome(finer, name, item).light()
            ours, truth = (Field(light.total(light.irradiance(), 2), light.grid, 1e-6) for light in lights)
            x, y = (axis.band and axis.band.window for axis in truth.grid.axes)
            window = (x, y) if x and y else None
            found[name] = error_within(ours if ours.grid == truth.grid else at_points(ours, truth.grid), truth, window)
        return found

    @torch.no_grad()
    def example(self, bench: Bench, fed: Mapping[Port, Light]) -> Bench | None:
        """Return the bench of one field point: the last of a batch, or the middle of a picture."""
        for name, found in self._chosen(bench, fed).items():
            part = leading_to(bench, [name])
            if found:
                return with_element(part, found[0], found[1].point(found[1].center))
            if part.nodes[name].element._is_imaged():
                return fixed_on_chief_ray(field_points(part)[1][-1], name)[0]
        return None

    def _outcome(self, bench: Bench, name: str, found: tuple[str, SourcePicture] | None) -> DetectorImage:
        if found is None:
            return self._field_points[name].run(bench, name)
        try:
            return self._pictures[name].run(bench, found[0], name, found[1])
        except (NeedsWaves, ResourceError) as reason:
            if found[1].can_sum_points:
                raise NeedsWaves(str(reason)) from None
            raise (reason if isinstance(reason, ResourceError) else _no_image(found[0], str(reason))) from None

    def _chosen(self, bench: Bench, fed: Mapping[Port, Light]) -> dict[str, tuple[str, SourcePicture] | None]:
        """Return the detectors that take a route, each with the source and the picture that it sees, if any."""
        names = [name for name, node in bench.nodes.items() if node.element._is_imaged()]
        if bench.device.type == "meta" or (self._declined and self._declined == fingerprint(bench, fed)):
            return {}
        if not names:
            return {} if fed else dict.fromkeys(_fixed_window(bench))
        followers = [name for name in names if isinstance(bench.nodes[name].element, Sensor)]
        for source in (name for name in names if name not in followers):
            with at(f"node '{source}'"):
                picture = bench.nodes[source].element._picture(layout_at(bench, source))
            assert picture is not None
            try:
                points = self._count_points(bench, source, picture, bool(fed or followers))
            except NeedsWaves as reason:
                if picture.can_sum_points:
                    continue
                raise _no_image(source, str(reason)) from None
            if points > _FEW_POINTS or not picture.can_sum_points:
                return dict.fromkeys(detectors_of(bench), (source, picture))
        return {} if fed else dict.fromkeys(followers)

    def _count_points(self, bench: Bench, source: str, picture: SourcePicture, has_more: bool) -> float:
        """Return those of a sum over a picture. Raise `NeedsWaves` if convolutions cannot take its place."""
        detectors = detectors_of(bench)
        if has_more or sum(not node.element.inputs for node in bench.nodes.values()) > 1:
            raise NeedsWaves("the system has other light, or a window that follows the chief ray")
        if not detectors or not all(bench.nodes[name].element._takes_pictures() for name in detectors):
            raise NeedsWaves("only a camera or a plain detector reads a picture's image")
        parts = [leading_to(bench, [name]) for name in detectors]
        if any(source not in part.nodes for part in parts):
            raise NeedsWaves("its light does not reach every detector")
        if any(batch_shape_of(part) != bench.wavelength.shape for part in parts):
            raise NeedsWaves("an element or an edge holds a batch. Run its members as scenarios, or in a loop")
        pairs = zip(detectors, parts, strict=True)
        return max(self._pictures[name].count_points(part, source, name, picture) for name, part in pairs)


def _fixed_window(bench: Bench) -> list[str]:
    """Return the one detector behind a lens that is quicker by rays, if no other node's field is wanted."""
    if not any(isinstance(node.owner, Element) and node.owner._is_quicker_by_rays() for node in bench.nodes.values()):
        return []
    shown = [name for name, node in bench.nodes.items() if node.grid or wanted_by(bench, name).is_shown]
    is_alone = (
        len(shown) == 1 and shown == detectors_of(bench) and leading_to(bench, shown).nodes.keys() == bench.nodes.keys()
    )
    return shown if is_alone else []


def _no_image(source: str, reason: str) -> ArgumentError:
    return ArgumentError(f"node '{source}': this picture cannot be imaged by convolutions, since {reason}")


def _plan(bench: Bench, outcomes: Mapping[str, DetectorImage]) -> Plan:
    """The way to each detector is one step."""
    steps = []
    for name, item in outcomes.items():
        part = leading_to(bench, [name])
        way = f"{next(key for key, node in part.nodes.items() if not node.element.inputs)} → {name}"
        x, y = (sum(ends) for ends in zip(*(span(link.edge.distance) for link in part.links), strict=True))
        kind = type_name(bench.nodes[name].element)
        steps += [
            Plan.Step(
                way, f"path {way}", item.grid, item.grid, item.method, item.memory, item.seconds, item.error, (x, y)
            ),
            Plan.Step(
                name, f"node '{name}'", item.grid, item.grid, kind, 0.0, error=item.error, reason="spans its window"
            ),
        ]
    memory, grids = sum(item.memory for item in outcomes.values()), {name: item.grid for name, item in outcomes.items()}
    return Plan(tuple(steps), math.ceil(memory), (), None, tolerance_of(bench), tuple(grids.items()))
