"""Reading tables of numbers from text, whatever their separator and decimal mark."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from optisys.errors import SystemFileError
from optisys.files.text import read_text
from optisys.limits import TABLE_BYTES

_COMMENT_MARKS = ("#", "%")
_STARTS_AS_NUMBER = re.compile(r"""[\s"'(]*[-+−]?([.,]?\d|nan\b|inf\b)""", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The numbers of a table, [row, column], and the cells of the last line of text above them."""

    values: NDArray[np.float64 | np.complex128]
    header: list[str]


def read_table(path: Path) -> Table:
    """Read numbers separated by commas, semicolons, tabs or spaces. Title rows and empty rows are skipped."""
    numbered = enumerate(read_text(path, TABLE_BYTES).split("\n"), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;"')]
    separator = _find_separator([line for _, line in lines if _STARTS_AS_NUMBER.match(line)][-20:])
    header: list[str] = []
    values: list[complex] = []
    width = 0
    for number, line in lines:
        is_comment = line.lstrip().startswith(_COMMENT_MARKS)
        cells = _split(line.lstrip("#% ") if is_comment else line, separator)
        numbers = [None] if is_comment else [_read_number(cell) for cell in cells]
        if None not in numbers:
            if width and len(numbers) != width:
                raise SystemFileError(
                    f"{path}, line {number}: {len(numbers)} values, but the rows above have {width}. "
                    "Give every row the same length"
                )
            values += numbers  # type: ignore[arg-type]
            width = len(numbers)
        elif not is_comment and (width or 2 * numbers.count(None) < len(numbers)):
            cell = cells[numbers.index(None)]
            raise SystemFileError(f"{path}, line {number}: {cell[:40]!r} is not a number. Put a number in every cell")
        elif not width:
            header = cells
    if not width:
        raise SystemFileError(f"{path} has no row of numbers. Separate them by commas, semicolons, tabs or spaces")
    return Table(np.array(values).reshape(-1, width), header)


def _find_separator(lines: list[str]) -> str:
    unquoted = re.sub(r'"[^"\n]*"', "0", "\n".join(line.strip() for line in lines))
    for separator in ";\t":
        if separator in unquoted:
            return separator
    return " " if re.search(r"\d +[-+]?\.?\d", unquoted) or ("," not in unquoted and " " in unquoted) else ","


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _read_number(cell: str) -> complex | None:
    text = cell.replace("−", "-").replace(",", ".")  # a comma that is left inside a cell is a decimal mark
    if "_" in text:
        return None
    try:
        return float(text)
    except ValueError:
        pass
    try:
        return complex(re.sub(r"i(\)?)$", r"j\1", text.replace(" ", ""))) if re.search(r"\d.*[ij]", text) else None
    except ValueError:
        return None
