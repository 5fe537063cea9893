"""Which sites of a lattice are on."""

from pathlib import PurePath
from typing import Annotated, Any

import torch
from torch import Tensor

from optisys import Array
from optisys.plugin import ArgumentError, Kind, brief, convert, span, split_pair, suggest

NAMES = ("all_on", "all_off", "center_off", "checkerboard")


def sites_on(pattern: Any, sites: Any, name: str) -> Tensor:
    """Return a pattern as a float64 tensor, [..., y, x], with y ascending. `name` is its argument's, for errors."""
    columns, rows = split_pair(sites)
    if isinstance(pattern, str):
        return _named(pattern, columns, rows, name)
    if isinstance(pattern, list):
        pattern = torch.tensor([[float(mark) for mark in line] for line in reversed(pattern)])
    if pattern.shape[-2:] != (rows, columns):
        raise ArgumentError(
            f"{name}: expected {rows} rows of {columns}, but the pattern has the shape {tuple(pattern.shape)}. "
            "Change it, or change sites",
            name,
        )
    return pattern.double()  # type: ignore[no-any-return]


def drawn_counts(pattern: Any) -> tuple[int, int] | None:
    """Return the sites along x and y of a pattern that is not a name."""
    if isinstance(pattern, list):
        return len(pattern[0]), len(pattern)
    return (pattern.shape[-1], pattern.shape[-2]) if isinstance(pattern, Tensor) and pattern.ndim > 1 else None


def _named(pattern: str, columns: int, rows: int, name: str) -> Tensor:
    x, y = torch.arange(columns) - columns // 2, torch.arange(rows)[:, None] - rows // 2
    if pattern == "center_off" and not columns * rows % 2:
        raise ArgumentError(
            f"{name}: {columns} × {rows} sites have no centre. Use odd counts, or draw the pattern", name
        )
    steps = x.abs() + y.abs()
    is_on = {"all_on": steps >= 0, "all_off": steps < 0, "center_off": steps > 0, "checkerboard": steps % 2 == 0}
    return is_on[pattern].double()


def _to_pattern(value: Any) -> Any:
    """Return a name, a list of drawn lines, or a tensor."""
    if isinstance(value, str):
        if value.strip().lower() in NAMES:
            return value.strip().lower()
        if PurePath(value).suffix[1:].isalpha():
            value = {"file": value}
        elif set(value) - set("01 \t\n"):
            raise ArgumentError(f"unknown pattern {brief(value)}. {suggest(value, NAMES)} Or draw lines of 0 and 1")
        else:
            value = value.strip().splitlines()
    value = [value] if type(value) is int else value
    if isinstance(value, list | tuple) and all(type(line) in (str, int) for line in value):
        lines = ["".join(str(line).split()) for line in value if str(line).strip()]
        if len(set(map(len, lines))) != 1 or set("".join(lines)) - set("01"):
            raise ArgumentError(f"expected lines of 0 and 1 that are equally long, but got {brief(value)}")
        return lines
    values = convert(value, Array)
    if values.is_complex() or (not values.is_meta and (span(values)[0] < 0 or span(values)[1] > 1)):
        raise ArgumentError("expected values from 0 (off) to 1 (on). Scale the array")
    return values


Pattern = Annotated[
    Any, Kind(_to_pattern, "pattern: a name, drawn lines or a file", ("string", "array", "object"), member_axes=2)
]
