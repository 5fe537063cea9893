"""The arguments of elements that take formulas, and finding where such a formula has any effect."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys.arguments.expressions import NAME, calculate
from optisys.arguments.formulas import FUNCTIONS, Term, parse_formula, require_names
from optisys.plugin import ArgumentError, Kind, brief, constant, over_plane, real, root
from optisys.runtime.units import Measure

from .formula_forms import PLACES, inner_addends, with_radius

_RESERVED = {*PLACES, *FUNCTIONS, "z", "pi", "wavelength"}
_NEGLIGIBLE = 1e-7  # of the peak
_RADII = 2 ** torch.arange(-27, 7, 1 / 16, dtype=torch.float64)  # m
_AZIMUTHS = 96
_BESIDE = 1e-10  # m


def to_formula(value: Any) -> str:
    """Return the text of a formula, once it is known to parse."""
    value = value.value if isinstance(value, Measure) else value
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        value = repr(value if isinstance(value, complex | int) else float(value))  # type: ignore[arg-type]
    if not isinstance(value, str):
        raise ArgumentError(f"expected a formula as text, such as 'a * (r / w)^2', but got {brief(value)}")
    parse_formula(value)
    return value


def _to_constants(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ArgumentError(f"expected values by name, such as {{w: 2 mm}}, but got {brief(value)}")
    found, number = {}, Kind.quantity("plain number").listed()
    for name, item in value.items():
        if not (isinstance(name, str) and re.fullmatch(NAME, name)) or name in _RESERVED:
            raise ArgumentError(
                f"{brief(name)} cannot name a constant. Use letters, but no coordinate's or function's name"
            )
        try:
            found[name] = number.convert([*map(_in_si, item)] if isinstance(item, list | tuple) else _in_si(item))
        except ArgumentError as error:
            raise ArgumentError(f"{name}: {error}") from None
    return found


def _in_si(value: Any) -> Any:
    value = calculate(value) if isinstance(value, str) else value
    return value.value if isinstance(value, Measure) else value


FormulaText = Annotated[Any, Kind(to_formula, "a formula", ("string", "number"))]
Constants = Annotated[Any, Kind(_to_constants, "{name: value}, in any units", ("object",), "plain number")]


def checked_term(key: str, text: str, known: Collection[str]) -> Term:
    """Return the tree of an argument, which may use the wavelength and these names."""
    try:
        require_names(term := parse_formula(text), [*known, "wavelength"])
    except ArgumentError as error:
        raise ArgumentError(f"{key}: {error}", key) from None
    return with_radius(term)


def evaluate(term: Term, x: Tensor, y: Tensor, values: Mapping[str, Any]) -> Tensor:
    """Return a term at some points. Each other value is a number or a batch, [..., 1, 1], and may be r or phi.

    Where it is 0/0, as sin(r)/r is on the axis, it takes the value just beside that point.
    """
    found = _value_at(term, x, y, values)
    if found.is_meta or not bool((is_undefined := constant(found).isnan()).any()):
        return found
    return _value_at(term, x + _BESIDE * is_undefined, y + _BESIDE / 2 * is_undefined, values)


def _value_at(term: Term, x: Tensor, y: Tensor, values: Mapping[str, Any]) -> Tensor:
    names, known = term.names, {"x": x, "y": y}
    known |= {"r": root(x**2 + y**2)} if "r" in names else {}
    known |= {"phi": torch.atan2(y + 0 * x, torch.where((x == 0) & (y == 0), 1, x))} if "phi" in names else {}
    return term.value(known | {name: real(values[name], x.device) for name in names & values.keys()}).to(x.device)


def over_planes(constants: Mapping[str, Any] | None) -> dict[str, Tensor]:
    """Return constants as they broadcast against a plane."""
    return {name: over_plane(value) for name, value in (constants or {}).items()}


def reach_of(values: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """Return how far along x, along y and in all a function is more than negligible, [3]; infinite if it has no end."""
    angles = (torch.arange(_AZIMUTHS, dtype=torch.float64)[:, None] * math.tau / _AZIMUTHS).expand(-1, len(_RADII))
    x, y = _RADII * angles.cos(), _RADII * angles.sin()
    sizes = (values(x, y).abs() + 0 * x).reshape(-1, *x.shape).nan_to_num(0.0, math.inf)
    matters = (sizes > _NEGLIGIBLE * sizes.amax((-2, -1), keepdim=True)).any(0)
    if matters[:, -1].any() or not matters.any():
        return real([math.inf] * 3)
    reach = torch.stack([(part.abs() * matters).max() for part in (x, y, _RADII)])
    return 2 ** ((8 * reach.maximum(reach[2] / 16).log2()).ceil() / 8 + 1 / 8)


def with_features(reach: Tensor, terms: Collection[Term], values: Mapping[str, Any]) -> Tensor:
    """Return a reach that holds each addend with an end too. A narrow one shows only its faint tail to `reach_of`."""
    for feature in {item for term in terms for item in inner_addends(term)} if reach[2] < math.inf else ():
        own = reach_of(partial(evaluate, feature, values=values))
        reach = reach.maximum(own) if own[2] < math.inf else reach
    return reach
