"""Glass catalogues in Zemax's `.agf` format."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

from optisys.data.data_file import DataFile
from optisys.data.dispersion import Dispersion, DispersionTerm, sellmeier, series
from optisys.numerics.tensors import real
from optisys.runtime.errors import SystemFileError

_SCHOTT = (0, 2, -2, -4, -6, -8)
_HERZBERGER_POLE = 0.028
_D_LINE = 0.5875618  # µm
_SAME_GLASS, _SLIP = 2e-5, 5e-3  # differences of index
_FORMULAS: dict[int, tuple[int, Callable[[list[float]], tuple[DispersionTerm, ...]]]] = {
    1: (6, lambda c: series(c, _SCHOTT)),
    2: (6, lambda c: sellmeier(1, c[:6])),
    3: (6, lambda c: (*(DispersionTerm(c[n], 0, _HERZBERGER_POLE, n) for n in range(3)), *series(c[3:], (2, 4, 6)))),
    4: (
        5,
        lambda c: (
            DispersionTerm(1 + c[0]),
            DispersionTerm(c[1], 2, c[2] ** 2, 1),
            DispersionTerm(c[3], 0, c[4] ** 2, 1),
        ),
    ),
    5: (3, lambda c: series(c, (0, -1, -3.5))),
    6: (8, lambda c: sellmeier(1, c[:8])),
    7: (4, lambda c: (DispersionTerm(c[0]), DispersionTerm(c[1], 0, c[2], 1), DispersionTerm(-c[3], 2))),
    8: (4, lambda c: (DispersionTerm(c[0]), DispersionTerm(c[1], 2, c[2], 1), DispersionTerm(-c[3], 2))),
    9: (5, lambda c: sellmeier(c[0], c[1:5])),
    10: (8, lambda c: series(c, (*_SCHOTT, -10, -12))),
    11: (10, lambda c: sellmeier(1, c[:10])),
    12: (8, lambda c: series(c, (*_SCHOTT, 4, 6))),
    13: (9, lambda c: series(c, (0, 2, 4, -2, -4, -6, -8, -10, -12))),
}
"""By the format's number: how many coefficients a formula takes, and its terms. Formulas 3 and 5 give n, not n²."""

Record = dict[str, tuple[int, list[str]]]
"""The lines of one glass by their keys, each with its number and its words."""


def glass_in(catalog: DataFile, name: str) -> Dispersion | None:
    """Return a glass of a catalogue, if it has it. A fault in another glass does not matter."""
    records = glasses_of(catalog).get(name.upper(), [])
    found = [_dispersion(catalog, record) for record in records]
    middle = real(sum(found[0].limits) / 2e6 if found else 0.0)
    indices = [float(replace(item, limits=found[0].limits).at(middle)) for item in found if len(found) > 1]
    if indices and max(indices) - min(indices) > _SAME_GLASS:
        lines = " and ".join(str(record["NM"][0]) for record in records)
        raise SystemFileError(f"'{catalog.path}' has different glasses named {name}, on lines {lines}. Delete one")
    return found[0] if found else None


@functools.lru_cache(maxsize=32)
def glasses_of(catalog: DataFile) -> dict[str, list[Record]]:
    """Return the records of a catalogue by their names, in upper case."""
    glasses: dict[str, list[Record]] = {}
    record: Record = {}
    last: list[str] = []
    for number, line in enumerate(catalog.text().split("\n"), start=1):
        key, *words = line.split() or [""]
        if key == "NM" and words:
            glasses.setdefault(words[0].upper(), []).append(record := {})
        if key[:1].isdigit() or key[:1] in ("-", "+", "."):  # the line before goes on
            last += [key, *words]
        else:
            record.setdefault(key, (number, last := words))
    if not glasses:
        raise SystemFileError(f"'{catalog.path}' has no line that starts with NM, so it is no .agf glass catalogue")
    return glasses


def by_formula(name: str, formula: int, coefficients: list[float], limits: tuple[float, float]) -> Dispersion:
    """Return a glass by the format's number for its formula. The `limits` are in micrometres."""
    return Dispersion(name, _FORMULAS[formula][1](coefficients), limits, squared=formula not in (3, 5))


def _dispersion(catalog: DataFile, record: Record) -> Dispersion:
    name = record["NM"][1][0]

    def numbers(key: str, start: int, count: int) -> list[float]:
        line, words = record.get(key, (record["NM"][0], []))
        try:
            values = [float(word.replace(",", ".")) for word in words[start : start + count]]
        except ValueError:
            values = []
        if len(values) < count or not all(math.isfinite(value) and abs(value) < 1e100 for value in values):
            raise SystemFileError(
                f"'{catalog.path}', line {line}: {name} needs {count} number{'s' * (count > 1)} on its {key} line. "
                "Get the catalogue from its maker again"
            )
        return values

    (formula,), (low, high) = numbers("NM", 1, 1), numbers("LD", 0, 2)
    if formula not in _FORMULAS:
        raise SystemFileError(
            f"'{catalog.path}', line {record['NM'][0]}: {name} has the unknown dispersion formula {formula:g}. "
            "Give its index as a number"
        )
    found = by_formula(name, int(formula), numbers("CD", 0, _FORMULAS[int(formula)][0]), (low, high))
    listed = numbers("NM", 3, 1)[0] if len(record["NM"][1]) > 3 else 0.0
    if listed > 1.01 and low < _D_LINE < high and abs((own := float(found.at(real(_D_LINE / 1e6)))) - listed) > _SLIP:
        raise SystemFileError(
            f"'{catalog.path}', line {record['NM'][0]}: {name} lists an nd of {listed:g}, but its formula gives "
            f"{own:.5g}. Correct one of them, or give its index as a number"
        )
    return found
