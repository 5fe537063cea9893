"""Reading tables of numbers from text or a workbook, whatever their separator and decimal mark."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optisys.data.text import read_text
from optisys.data.workbooks import WORKBOOK_SUFFIXES, sheet_text
from optisys.runtime.errors import SystemFileError
from optisys.runtime.limits import TABLE_BYTES

_COMMENT = re.compile(r"\s*(%|#(?!DIV/0|N/A|NAME|NULL|NUM!|REF!|VALUE|##))")  # those others are a spreadsheet's errors
_MISSING = re.compile(r"|#.*|n/?a|null|none", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_TWO_WHOLE_NUMBERS = re.compile(r"[-+]?(\d+),(\d+)")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_STARTS_AS_NUMBER = re.compile(r"""[\s"'(]*[-+−]?([.,]?\d|nan\b|inf\b)""", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The numbers of a table, [row, column].

    Attributes:
        headers: the lines of text above them that have a cell for each column.
        last_title: the last line of text above them, whatever its cells.
        lines: the number in the file of each row's line, from 1.
    """

    values: NDArray[np.float64 | np.complex128]
    headers: list[list[str]]
    last_title: str
    lines: list[int]


def read_table(path: Path, has_notes: bool = False, sheet: Any = None) -> Table:
    """Read numbers separated by commas, semicolons, tabs or spaces. Title rows and empty rows are skipped.

    With `has_notes`, a cell of text or an empty one is NaN, for a caller that uses only some of the columns.
    """
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise SystemFileError(f"'{path}' is a spreadsheet in a format that cannot be read. Save it as .xlsx or .csv")
    is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
    numbered = enumerate((sheet_text(path, sheet) if is_workbook else read_text(path, TABLE_BYTES)).split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;"')]
    samples = [line for _, line in lines if _STARTS_AS_NUMBER.match(line.lstrip(",;"))]
    separator = "\t" if is_workbook else _find_separator((samples or [line for _, line in lines])[-20:])
    lines = _without_empty_columns(lines, separator)
    titles: list[str] = []
    values: list[complex | None] = []
    places: list[int] = []
    width, marks = 0, _DecimalMarks(path, separator)
    rows = [line for _, line in lines if _STARTS_AS_NUMBER.match(line)]
    row_width = len(_split(rows[-1], separator)) if rows else 0
    for number, line in lines:
        cells = _split(line, separator)
        numbers = [_read_number(cell) for cell in cells]
        is_title = not width and _is_title(cells, numbers, row_width, has_notes)
        if is_title and titles and len(_split(titles[-1], separator)) == len(cells) == row_width > 1:
            is_title = not all(map(_STARTS_AS_NUMBER.match, cells))  # under a heading, 1 um, 2 um is a damaged row
        if _COMMENT.match(line) or is_title:
            titles += [] if width else [line]
            continue
        if not width:
            named = len(_split(titles[-1], separator)) if titles else 0
            if named != len(cells):
                _require_plain_start(path, number, cells, rows, separator)
            # A last column of notes may start with empty cells, which a solver's own file would mark by separators.
            is_marked = line.count(separator) + 1 == named or not (titles and _COMMENT.match(titles[-1]))
            width = max(len(cells), named if has_notes and separator != " " and is_marked else 0)
        if cells and _SUMMARY.fullmatch(cells[0]):
            raise SystemFileError(f"{path}, line {number}: {cells[0]!r} sums up the other rows. Delete that row")
        if None in numbers and not has_notes:
            cell = cells[numbers.index(None)]
            raise SystemFileError(f"{path}, line {number}: {cell[:40]!r} is not a number. Put a number in every cell")
        if len(numbers) > width or (len(numbers) < width and not has_notes):
            raise SystemFileError(
                f"{path}, line {number}: {len(numbers)} values, but the rows above have {width}. "
                "Give every row the same length"
            )
        marks.note(number, [cell for cell, value in zip(cells, numbers, strict=True) if value is not None])
        values += numbers + [None] * (width - len(numbers))
        places.append(number)
    if not width:
        raise SystemFileError(
            f"{path} has no row of numbers. Write plain ones, such as 1 or 2.5e-3, with commas, semicolons, tabs or "
            "spaces between them"
        )
    marks.require_plain()
    headers = [names for title in titles if (names := _names(title, separator, width))]
    array = np.array([np.nan if value is None else value for value in values])
    return Table(array.reshape(-1, width), headers, "".join(titles[-1:]), places)


class _DecimalMarks:
    """Watches the points and commas in a table's numbers, so that 1,550 is never taken for 1.55 by a guess."""

    def __init__(self, path: Path, separator: str) -> None:
        self.path, self.has_point = path, False
        self.comma: tuple[int, str] | None = None
        self.is_decimal = separator == ";"

    def note(self, line: int, cells: list[str]) -> None:
        text = "".join(cells)
        self.has_point = self.has_point or "." in text
        for cell in (cell for cell in cells if "," in cell) if "," in text else ():
            self.comma = self.comma or (line, cell)
            self.is_decimal = self.is_decimal or not _MAYBE_THOUSANDS.fullmatch(cell)

    def require_plain(self) -> None:
        if self.comma and (self.has_point or not self.is_decimal):
            raise SystemFileError(
                f"{self.path}, line {self.comma[0]}: {self.comma[1]!r} is ambiguous, as commas or points may group "
                "thousands here. Save the numbers with one decimal mark, and no grouping"
            )


def _is_title(cells: list[str], numbers: list[complex | None], width: int, has_notes: bool) -> bool:
    """Whether a line above the numbers is text, and not their first row with some cells damaged or labelled."""
    words = sum(value is None and not _MISSING.fullmatch(cell) for cell, value in zip(cells, numbers, strict=True))
    if numbers.count(None) == len(cells):
        return words > 0 or len(cells) != width or cells == ["NA"]
    is_labelled_value = numbers[0] is None and words > 0 and len(cells) != width  # such as: Wavelength, 532
    return 2 * words > len(cells) or (is_labelled_value and (len(cells) == 2 < width or not has_notes))


def _require_plain_start(path: Path, number: int, cells: list[str], rows: list[str], separator: str) -> None:
    """Refuse a first row that has two readings."""
    if len(cells) > 2 and cells == list(map(str, range(len(cells)))) and any("." in line for line in rows):
        raise SystemFileError(
            f"{path}, line {number}: 0, 1, 2 may be the columns' numbers. Delete that row, or write it as 0.0, 1.0"
        )
    pairs = [_TWO_WHOLE_NUMBERS.fullmatch(line.strip()) for line in rows]
    if separator == "," and pairs and all(pairs):
        wholes, parts = zip(*(pair.groups() for pair in pairs if pair), strict=True)
        if any(re.match(r"0\d", part) for part in parts) or (
            set(wholes) <= {"0", "1"} and not set(parts) <= {"0", "1"}
        ):
            raise SystemFileError(
                f"{path} is ambiguous: it may be two columns, or one with decimal commas. Write decimal points"
            )


def _without_empty_columns(lines: list[tuple[int, str]], separator: str) -> list[tuple[int, str]]:
    """Drop the columns at the left that are empty in every row with a number, as when a sheet starts in column B."""
    rows = [line for _, line in lines if _STARTS_AS_NUMBER.match(line.lstrip(separator))]
    margin = min((len(line) - len(line.lstrip(separator)) for line in rows), default=0)
    return [(number, line.removeprefix(separator * margin)) for number, line in lines]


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


def _names(title: str, separator: str, width: int) -> list[str]:
    """Return a line's name for each column, or none. Names such as `d (nm)` are set apart by wider gaps."""
    is_comment = bool(_COMMENT.match(title))
    title = title.lstrip("#% \t") if is_comment else title
    readings = [re.split(r"\s{2,}", title.strip())] if separator == " " and '"' not in title else []
    readings.append(_split(title, separator))
    if separator == " " or is_comment:  # a script may write its heading with another separator than its rows
        readings += [_split(title, ","), re.findall(r"\S+(?: +[(\[]\S+)?", title)]
    if separator != " " and not is_comment:  # the last columns may have names and no values
        readings.append(readings[0][:width])
    return next((names for names in readings if len(names) == width), [])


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
