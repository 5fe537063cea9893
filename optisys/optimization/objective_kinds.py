"""Reading an objective as its user wrote it."""

from collections.abc import Callable
from typing import Any

from optisys.arguments.kinds import to_quantity
from optisys.arguments.signatures import fold_keys
from optisys.numerics.tensors import real
from optisys.optimization.information import CramerRao
from optisys.optimization.objectives import Call, Match, Objective, OnMetric, Overlap, Smooth
from optisys.runtime.errors import ArgumentError, brief, suggest

_SHARED_KEYS = {"weight", "scenarios"}
_KINDS: dict[str, tuple[Callable[..., Objective], set[str], set[str]]] = {
    "maximize": (OnMetric, set(), set()),
    "minimize": (OnMetric, set(), {"floor"}),
    "target": (OnMetric, {"value"}, {"relative"}),
    "above": (OnMetric, {"value"}, {"relative"}),
    "below": (OnMetric, {"value"}, {"relative"}),
    "match": (Match, {"picture"}, set()),
    "overlap": (Overlap, {"mode"}, set()),
    "smooth": (Smooth, set(), set()),
    "cramer_rao": (CramerRao, {"detector"}, {"unknown"}),
    "call": (Call, set(), set()),
}
"""Each kind's class, its required keys and its optional ones."""


def read_objective(written: Any, scenario_count: int) -> Objective:
    """Return the objective that a mapping, or a function of the result, stands for."""
    written = {"call": written} if callable(written) else written
    if not isinstance(written, dict):
        raise ArgumentError(f"expected an objective such as {{maximize: camera.peak}}, but got {brief(written)}")
    keys = {key.replace("imise", "imize"): value for key, value in fold_keys(written).items()}
    kinds = [key for key in keys if key in _KINDS]
    if len(kinds) != 1:
        raise ArgumentError(
            f"an objective has exactly one kind. {suggest(next(iter(keys), '') if not kinds else '', _KINDS)}"
        )
    kind, (build, required, optional) = kinds[0], _KINDS[kinds[0]]
    for key in keys.keys() - {kind} - required - optional - _SHARED_KEYS:
        raise ArgumentError(f"'{kind}' has no key '{key}'. {suggest(key, sorted(required | optional | _SHARED_KEYS))}")
    for key in required - keys.keys():
        raise ArgumentError(f"'{kind}' needs the key '{key}'")
    if (kind == "call") != callable(keys[kind]) or not (kind in ("call", "cramer_rao") or isinstance(keys[kind], str)):
        raise ArgumentError("'call' takes a function, and so works from Python only; the other kinds take a name")
    chosen = keys.get("scenarios")
    chosen = chosen if isinstance(chosen, list | None) else [chosen]
    if any(number not in range(scenario_count) for number in chosen or ()):
        raise ArgumentError(f"scenarios are counted from 0 to {scenario_count - 1}, but got {brief(chosen)}")
    weight = float(real(to_quantity(keys.get("weight", 1.0), "plain number", positive=True)))
    return build(kind, keys[kind], keys, weight, chosen)
