"""Excel's workbooks, through openpyxl."""

import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from optisys.data.text import require_unpacked
from optisys.runtime.errors import SystemFileError, suggest
from optisys.runtime.extras import require_extra

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_NUMBER = re.compile(r"(?m)(^|\t)[-+−]?[.,]?\d[\d.,eEij+-]*(\t|$)")


def sheet_text(path: Path, name: Any = None) -> str:
    """Return the sheet of this name, or else the only one with numbers: a line for each row, with tabs in it."""
    library = require_extra("openpyxl")
    with zipfile.ZipFile(path) as archive:
        require_unpacked(path, sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        sheets = library.load_workbook(file, read_only=True, data_only=True).worksheets
        wanted = (
            item for item in sheets if (item.sheet_state == "visible" if name is None else item.title == str(name))
        )
        texts = {sheet.title: text for sheet in wanted if _NUMBER.search(text := _text(sheet))}
    if name is not None and str(name) not in (titles := [sheet.title for sheet in sheets]):
        raise SystemFileError(f"'{path}' has no sheet '{name}'. {suggest(name, titles)}")
    if len(texts) > 1:
        raise SystemFileError(
            f"'{path}' has {len(texts)} sheets of numbers: name one with 'key'. Choose from: {', '.join(texts)}"
        )
    return "".join(texts.values())


def _text(sheet: Any) -> str:
    sheet.reset_dimensions()  # some programs state a wrong size
    return "\n".join("\t".join(map(_cell, row)) for row in sheet.iter_rows(values_only=True))


def _cell(value: Any) -> str:
    plain = "" if value is None else int(value) if isinstance(value, bool) else value
    return " ".join(str(plain).replace('"', "").split())
