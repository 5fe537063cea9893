"""Writing the fields and metrics of a run."""

import csv
import json
import math
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

import optisys
from optisys.execution.result import Result
from optisys.fields.field import Light
from optisys.fields.vector_field import VectorField
from optisys.numerics.tensors import real, to_numpy
from optisys.planning.plan import Plan

RESULTS_VERSION = 1

_MOST_JSON_VALUES = 2**16  # a larger metric, such as a camera's picture, goes into the detector's .npz
_MOST_COLUMNS = 1024
_WINDOWS_DEVICE = re.compile(r"^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³])(?= *(\.|$))", re.IGNORECASE)


def write_results(
    result: Result, plan: Plan, measured: dict[str, float], settings: list[str], warnings: list[str], folder: Path
) -> None:
    """Write `<detector>.npz`, `metrics.json`, and `run.json` with the version, the settings and each step's record."""
    small = {
        name: {key: values for key, values in found.items() if values.numel() <= _MOST_JSON_VALUES}
        for name, found in result.metrics.items()
    }
    for name, stem in file_stems(list(result.metrics)).items():
        with (folder / f"{stem}.npz").open("wb") as file:
            large = {key: to_numpy(values) for key, values in result.metrics[name].items() if key not in small[name]}
            arrays = large | (field_arrays(result[name]) if name in result else {})
            np.savez(file, **arrays, format=np.array(RESULTS_VERSION))  # type: ignore[arg-type]
    write_json(small, folder / "metrics.json")
    steps = [
        {
            "place": step.place,
            "method": step.operator,
            "expected_error": step.error,
            "measured_error": measured.get(step.name),
        }
        for step in plan.steps
        if step.distance is not None
    ]
    record = {"format": RESULTS_VERSION, "optisys": optisys.__version__, "settings": settings, "warnings": warnings}
    precisions = {str(result[name].dtype).removeprefix("torch.") for name in result}
    if plan.tolerance:
        nodes = (step for step in plan.steps if step.distance is None and step.error is not None)
        errors = {
            step.name: {"expected_error": step.error, "measured_error": measured.get(step.name)} for step in nodes
        }
        record |= {"tolerance": plan.tolerance, "detectors": errors}
    write_json(record | {"dtype": min(precisions, key=len, default=None), "steps": steps}, folder / "run.json")


def field_arrays(field: Any) -> dict[str, NDArray[Any]]:
    """Return a field as named arrays, in SI."""
    assert isinstance(field, Light)
    samples = {"e": field.e, "h": field.h} if isinstance(field, VectorField) else {"field": field.data}  # type: ignore[attr-defined]
    tensors = samples | {
        "x": field.grid.x,
        "y": field.grid.y,
        "wavelength": field.wavelength,
        "index": real(field.index),
        "weights": field._mixture.weights,
    }
    return {name: to_numpy(values) for name, values in tensors.items() if values is not None}


def file_stems(names: list[str]) -> dict[str, str]:
    """Return a file name for each node that this system allows, and that differs in more than letter case."""
    stems: dict[str, str] = {}
    taken: set[str] = set()
    for name in names:
        stem = re.sub(r'[<>:"|?*/\\]', "_", name).strip().encode()[:200].decode(errors="ignore")
        stem = _WINDOWS_DEVICE.sub(r"\1_", stem) if sys.platform == "win32" else stem
        while stem.lower() in taken:
            stem += "_"
        stems[name] = stem
        taken.add(stem.lower())
    return stems


def write_json(content: Any, path: Path) -> None:
    """Write strict JSON: tensors become numbers or lists, and NaN becomes null."""
    path.write_text(json.dumps(_plain(content), indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def write_csv(rows: list[dict[str, Any]], path: Path) -> None:
    """Write rows under all their keys. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value

    names = sorted(dict.fromkeys(name for row in rows for name in row), key="note".__eq__)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            map(cell, row) for row in (names, *([row.get(name, "") for name in names] for row in rows))
        )


def flat_numbers(name: str, values: Tensor) -> dict[str, float]:
    """Return a tensor's entries as `name[index]`, or none of them if it is a picture."""
    if values.numel() > _MOST_COLUMNS:
        return {}
    places = (f"[{','.join(map(str, index))}]" if index else "" for index in np.ndindex(*values.shape))
    return {name + place: value for place, value in zip(places, values.flatten().tolist(), strict=True)}


def _plain(value: Any) -> Any:
    if isinstance(value, Tensor):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
