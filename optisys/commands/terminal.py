"""What the commands print. Users' text is never read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_OUT = Console(markup=False, highlight=False, emoji=False)
_ERR = Console(markup=False, highlight=False, emoji=False, stderr=True)
_PIPE_WIDTH = 200


def say(text: str) -> None:
    _OUT.print(text, soft_wrap=True)


def notice(text: str) -> None:
    _ERR.print(text, style="yellow", soft_wrap=True)


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(*map(str, headings), box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*map(Text, row))
    (_OUT if _OUT.is_terminal else Console(width=_PIPE_WIDTH, markup=False)).print(table)


def progress_bar(shown: bool = True) -> Progress:
    """Return a bar that clears itself, and that shows on a terminal only."""
    columns = (BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    shown = shown and _ERR.is_terminal
    return Progress(*columns, console=_ERR if shown else Console(quiet=True), transient=True, disable=not shown)
