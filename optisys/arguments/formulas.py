"""Formulas of position: + − * / ^, brackets and the usual functions. They are parsed here, and never run as code."""

import functools
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from optisys.numerics.arithmetic import root
from optisys.numerics.special import airy, bessel
from optisys.runtime.errors import ArgumentError, brief, suggest
from optisys.runtime.limits import EXPRESSION_LENGTH, NESTING
from optisys.runtime.units import NUMBER, read_measure

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"\s*({NUMBER}(?:\s*{_NAME}(?!\s*\(|\w))?|{_NAME}|\*\*|[-+*/^(),])")
_OF_COMPLEX = "sin cos tan asin acos atan sinh cosh tanh exp log log10 abs"
_FUNCTIONS: dict[str, Callable[..., Tensor]] = {name: getattr(torch, name) for name in _OF_COMPLEX.split()} | {
    "sqrt": lambda x: x.sqrt() if x.is_complex() else torch.where(x < 0, math.nan, root(x)),
    "sinc": torch.sinc,
}
_OF_REAL: dict[str, Callable[..., Tensor]] = {
    "erf": torch.erf,
    "j0": functools.partial(bessel, 0),
    "j1": functools.partial(bessel, 1),
    "airy": airy,
    "atan2": torch.atan2,
    "hypot": lambda x, y: root(x**2 + y**2),
    "min": torch.minimum,
    "max": torch.maximum,
}
_OF_TWO = ("atan2", "hypot", "min", "max")
_JUMPS = ("floor", "ceil", "round", "mod", "sign", "step", "heaviside", "rect", "circ", "where")
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

FUNCTIONS = (*_FUNCTIONS, *_OF_REAL)


class Term(NamedTuple):
    """A node of a formula: a number, a name, or an operation or a function with its operands.

    A sum and a product hold any number of operands, each wrapped in its sign: `+` or `-`, and `*` or `/`.
    """

    head: float | complex | str
    parts: tuple["Term", ...] = ()

    def nodes(self) -> Iterator["Term"]:
        yield self
        for part in self.parts:
            yield from part.nodes()

    @property
    def names(self) -> set[str]:
        return {node.head for node in self.nodes() if isinstance(node.head, str) and not node.parts}

    @property
    def is_complex(self) -> bool:
        return self.head != "abs" and (isinstance(self.head, complex) or any(part.is_complex for part in self.parts))

    def value(self, values: Mapping[str, Tensor]) -> Tensor:
        """Work it out for tensors that broadcast."""
        head, parts = self
        if not isinstance(head, str):
            return torch.tensor(head, dtype=torch.complex128 if isinstance(head, complex) else torch.float64)
        if not parts:
            return values[head]
        if head in ("sum", "product"):
            total: Any = float(head == "product")
            for sign, (part,) in parts:
                total = _OPERATIONS[str(sign)](total, part.value(values))
            return total  # type: ignore[no-any-return]
        if head == "^" and isinstance(exponent := parts[1].head, float):
            return parts[0].value(values) ** exponent
        operands = [part.value(values) for part in parts]
        return operands[0] ** operands[1] if head == "^" else (_FUNCTIONS | _OF_REAL)[head](*operands)


@functools.lru_cache(maxsize=256)
def parse_formula(text: str) -> Term:
    """Return the tree of a formula, with `pi` as a number."""
    return _Parser(text).result()


def require_names(term: Term, known: Collection[str]) -> None:
    """Refuse a formula that uses any other name."""
    for name in sorted(term.names - set(known)):
        hint = "Call it with brackets." if name in FUNCTIONS else suggest(name, known) + " Or add it to 'constants'"
        raise ArgumentError(f"the formula has no value for '{name}'. {hint}")


class _Parser:
    """Recursive descent. A power binds more tightly than a sign, and from the right."""

    def __init__(self, text: str) -> None:
        if len(text) > EXPRESSION_LENGTH:
            raise ArgumentError(f"a formula of {len(text)} characters is past the limit of {EXPRESSION_LENGTH}")
        self.text = text.strip().replace("−", "-")
        if rest := _TOKEN.sub("", self.text).strip():
            raise self._error(f"it holds {rest[0]!r}" + ". Put parameters in 'constants'" * (rest[0] == "$"))
        self.tokens: list[str] = _TOKEN.findall(self.text)[::-1]

    def result(self) -> Term:
        term = self._sum(0)
        if self.tokens:
            raise self._error(f"{self.tokens[-1]!r} needs an operator before it, or has no opening bracket")
        return term

    def _sum(self, depth: int) -> Term:
        return self._chain("sum", "+-", lambda: self._chain("product", "*/", lambda: self._signed(depth)))

    def _chain(self, head: str, signs: str, operand: Callable[[], Term]) -> Term:
        parts = [Term(signs[0], (operand(),))]
        while sign := self._take(*signs):
            parts.append(Term(sign, (operand(),)))
        return Term(head, tuple(parts)) if parts[1:] else parts[0].parts[0]

    def _signed(self, depth: int) -> Term:
        if depth > NESTING:
            raise ArgumentError(f"a formula is nested past the limit of {NESTING} levels")
        if sign := self._take("+", "-"):
            return Term("sum", (Term(sign, (self._signed(depth + 1),)),))
        base = self._atom(depth)
        return Term("^", (base, self._signed(depth + 1))) if self._take("^", "**") else base

    def _atom(self, depth: int) -> Term:
        if not self.tokens or self.tokens[-1] in ("*", "/", "^", "**", ")", ","):
            raise self._error("a value is missing" + (f" before {self.tokens[-1]!r}" if self.tokens else " at its end"))
        if (token := self.tokens.pop()) == "(":
            return self._closed(self._sum(depth + 1))
        if not re.fullmatch(_NAME, token):
            return Term(self._number(token))
        if not self._take("("):
            return Term(math.pi if token == "pi" else token)
        if token not in FUNCTIONS:
            hint = "A formula is smooth: use a pupil or a grating" if token in _JUMPS else suggest(token, FUNCTIONS)
            raise self._error(f"there is no function '{token}'. {hint}")
        parts = [self._sum(depth + 1)]
        while self._take(","):
            parts.append(self._sum(depth + 1))
        if len(parts) != 1 + (token in _OF_TWO) or (token in _OF_REAL and any(part.is_complex for part in parts)):
            raise self._error(
                f"'{token}' takes {'two' if token in _OF_TWO else 'one'} {'real ' * (token in _OF_REAL)}value(s)"
            )
        return self._closed(Term(token, tuple(parts)))

    def _number(self, token: str) -> float | complex:
        try:
            value = float(token[:-1]) * 1j if re.fullmatch(rf"{NUMBER}j", token) else read_measure(token).value
        except ArgumentError:
            raise self._error(f"{token!r} is no number with a unit. Write * for a product") from None
        if not abs(value) < math.inf:
            raise self._error(f"{token!r} is not finite")
        return value

    def _closed(self, term: Term) -> Term:
        if not self._take(")"):
            raise self._error("a bracket is not closed")
        return term

    def _take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def _error(self, cause: str) -> ArgumentError:
        return ArgumentError(f"cannot read the formula {brief(self.text)}: {cause}")
