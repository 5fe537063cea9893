"""Printing on a console whose code page lacks some of our symbols."""

import codecs
import io
import sys

_SPELLINGS = {"→": "->", "×": "x", "µ": "u", "²": "^2", "−": "-", "≤": "<=", "≥": ">=", "π": "pi", "λ": "lambda"}
_SPELLINGS |= {"σ": "sigma", "χ": "chi", "θ": "theta", "φ": "phi", "±": "+-", "·": "*", "─": "-", "│": "|", "…": "..."}


def spell_out_symbols() -> None:
    """Make standard output and standard error write in ASCII what they cannot encode."""
    codecs.register_error("optisys", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith("utf"):
            stream.reconfigure(errors="optisys")


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(_SPELLINGS.get(symbol, "?") for symbol in error.object[error.start : error.end]), error.end
