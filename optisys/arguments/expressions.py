"""`$parameters`, and arithmetic: + − * / and brackets. It is parsed here, and never run as code."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from torch import Tensor, nn

from optisys.numerics.tensors import leaves
from optisys.runtime.errors import ArgumentError, brief, suggest
from optisys.runtime.limits import EXPRESSION_LENGTH, NESTING, VALUES
from optisys.runtime.units import DIMENSIONS, NUMBER, UNIT, Dimension, Measure, is_measure, read_measure

NAME = r"[^\W\d]\w*"
_REFERENCE = re.compile(rf"\$({NAME}(?:\.{NAME})?)")
_TOKEN = re.compile(rf"\s*(\${NAME}(?:\.{NAME})?|{NUMBER}(?:\s*{UNIT})?|[-+*/()])")
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def names_in(value: Any) -> set[str]:
    """Return the parameters that a value names directly."""
    return {name for leaf in leaves(value) if isinstance(leaf, str) for name in _REFERENCE.findall(leaf)}


def lengths_in(value: Any) -> set[str]:
    """Return the lengths of lenses that a value names directly, each as `node.length`."""
    return {name for name in names_in(value) if "." in name}


class Parameters:
    """A file's parameters. They may name each other, and each is worked out once.

    Attributes:
        lengths: those of lenses that `length_of` has given so far, in metres.
    """

    def __init__(self, raw: Mapping[str, Any], length_of: Callable[[str], Any] | None = None) -> None:
        self.raw, self._length_of, self.lengths = raw, length_of, dict[str, Any]()
        self._values: dict[str, tuple[Any, int]] = {}
        self._open: list[str] = []
        self._spelt_out = 0

    def __getitem__(self, name: str) -> Any:
        if "." in name and self._length_of:
            return Measure(self._length(name, self._length_of), DIMENSIONS["length"][0])
        if name not in self.raw:
            raise ArgumentError(f"there is no parameter '{name}'. {suggest(name, self.raw)}")
        if name in self._open:
            raise ArgumentError(f"the parameters {' → '.join([*self._open, name])} name each other in a circle")
        if name not in self._values:
            if len(self._open) >= NESTING:
                raise ArgumentError(f"parameters name each other past the limit of {NESTING} levels")
            self._open.append(name)
            before = self._spelt_out
            try:
                self._values[name] = self._resolve(self.raw[name]), self._spelt_out - before
            finally:
                self._open.pop()
            return self._values[name][0]
        self._count(self._values[name][1])
        return self._values[name][0]

    def resolve(self, value: Any) -> Any:
        """Return a value with every `$name` in it worked out. Arithmetic gives a `Measure`."""
        self._spelt_out = 0
        return self._resolve(value)

    def opened(self, value: Any) -> Any:
        """Follow a bare `$name` to what it holds, and leave the names within that as they are."""
        for _ in self.raw:
            if isinstance(value, str) and value.strip().startswith("$"):
                value = self.raw.get(value.strip()[1:])
        return value

    def reached_by(self, names: set[str]) -> set[str]:
        """Return these parameters, and all that depend on them."""
        uses = {name: names_in(value) for name, value in self.raw.items()}
        while more := {name for name, used in uses.items() if used & names} - names:
            names = names | more
        return names

    def _length(self, name: str, length_of: Callable[[str], Any]) -> Any:
        if name in self._open:
            raise ArgumentError(f"${name} depends on itself. Give the lens, or the wavelength, a plain value")
        if name not in self.lengths:
            self._open.append(name)
            try:
                self.lengths[name] = length_of(name)
            finally:
                self._open.pop()
        return self.lengths[name]

    def _resolve(self, value: Any) -> Any:
        self._count(1)
        if isinstance(value, dict):
            return {key: self._resolve(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._resolve(item) for item in value]
        if not isinstance(value, str) or "$" not in value:
            return value
        if whole := _REFERENCE.fullmatch(value.strip()):
            return self[whole[1]]
        return _Arithmetic(value, self).result()

    def _count(self, values: int) -> None:
        self._spelt_out += values
        if self._spelt_out > VALUES:
            raise ArgumentError(f"with its parameters spelt out, this is past the limit of {VALUES} values")


class _Arithmetic:
    """A recursive-descent parser that works an expression out as it reads it."""

    def __init__(self, text: str, parameters: Parameters) -> None:
        if len(text) > EXPRESSION_LENGTH:
            raise ArgumentError(f"an expression of {len(text)} characters is past the limit of {EXPRESSION_LENGTH}")
        self.text, self.parameters = text.strip().replace("−", "-"), parameters
        if _TOKEN.sub("", self.text):
            raise self._error()
        self.tokens = _TOKEN.findall(self.text)[::-1]

    def result(self) -> Measure:
        total = self._sum(0)
        if self.tokens:
            raise self._error()
        if not isinstance(total.value, Tensor) and not math.isfinite(total.value):
            raise ArgumentError(f"{brief(self.text)} is not finite")
        return total

    def _sum(self, depth: int) -> Measure:
        total = self._product(depth)
        while self.tokens and self.tokens[-1] in ("+", "-"):
            sign, term = self.tokens.pop(), self._product(depth)
            if total.dimension and term.dimension and total.dimension != term.dimension:
                raise ArgumentError(f"{brief(self.text)} adds {total.kind} and {term.kind}. Check its units")
            total = Measure(_OPERATIONS[sign](total.value, term.value), total.dimension or term.dimension)
        return total

    def _product(self, depth: int) -> Measure:
        product = self._factor(depth)
        while self.tokens and self.tokens[-1] in ("*", "/"):
            sign, factor = self.tokens.pop(), self._factor(depth)
            if sign == "/" and not isinstance(factor.value, Tensor) and factor.value == 0:
                raise ArgumentError(f"{brief(self.text)} divides by zero")
            dimension = _combined(product.dimension, factor.dimension, 1 if sign == "*" else -1)
            product = Measure(_OPERATIONS[sign](product.value, factor.value), dimension)
        return product

    def _factor(self, depth: int) -> Measure:
        if depth + len(self.parameters._open) > NESTING:
            raise ArgumentError(f"an expression is nested past the limit of {NESTING} levels")
        token = self.tokens.pop() if self.tokens else ")"
        if token in ("+", "-"):
            inner = self._factor(depth + 1)
            return Measure(-inner.value, inner.dimension) if token == "-" else inner
        if token == "(":
            inner = self._sum(depth + 1)
            if not self.tokens or self.tokens.pop() != ")":
                raise self._error()
            return inner
        if token in ("*", "/", ")"):
            raise self._error()
        if not token.startswith("$"):
            return read_measure(token)
        if isinstance(self.parameters[token[1:]], nn.Parameter):
            raise ArgumentError(
                f"an expression is evaluated once, so it cannot follow the Parameter {token}. Make it a variable"
            )
        return as_measure(self.parameters[token[1:]], token)

    def _error(self) -> ArgumentError:
        hint = ". A formula takes a $name through its constants" if re.search(r"\^|\b[xyr]\b", self.text) else ""
        return ArgumentError(
            f"cannot read {brief(self.text)}. Use numbers with units, $names, + - * / and brackets{hint}"
        )


def is_calculable(text: str) -> bool:
    """Whether text has the form of a number with a unit, or of arithmetic on such numbers."""
    plain = text.strip().replace("−", "-")
    is_arithmetic = len(plain) <= EXPRESSION_LENGTH and "$" not in plain and not _TOKEN.sub("", plain)
    return is_measure(text) or (is_arithmetic and any(sign in plain for sign in _OPERATIONS))


def calculate(text: str) -> Measure:
    """Read a number with a unit, or arithmetic on such numbers, as in "10 mm / 256"."""
    return (
        _Arithmetic(text, Parameters({})).result()
        if is_calculable(text) and not is_measure(text)
        else read_measure(text)
    )


def as_measure(value: Any, name: str) -> Measure:
    """Return a value that arithmetic can use."""
    if isinstance(value, str) and is_calculable(value):
        return calculate(value)
    if isinstance(value, Measure):
        return value
    if isinstance(value, Tensor):
        return Measure(value.double())
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return Measure(float(value))
    raise ArgumentError(f"{name} is {brief(value)}, where a number is needed")


def _combined(first: Dimension, second: Dimension, sign: int) -> Dimension:
    powers = dict(first)
    for unit, power in second:
        powers[unit] = powers.get(unit, 0.0) + sign * power
    if powers.get("meter") == powers.get("radian") == 1:  # an arc
        del powers["radian"]
    return frozenset((unit, power) for unit, power in powers.items() if power)
