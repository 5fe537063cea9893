"""What the form of a formula says of it, whatever the values of its constants."""

from collections.abc import Iterator

from optisys.arguments.formulas import Term

PLACES = frozenset({"x", "y", "r", "phi"})

_X_SQUARED, _Y_SQUARED, _R_SQUARED = (Term("^", (Term(name), Term(2.0))) for name in "xyr")


def places_in(term: Term) -> frozenset[str]:
    """Return the coordinates that a term depends on."""
    return PLACES & term.names


def sum_of_terms(terms: list[Term]) -> Term:
    """Return their sum."""
    return Term("sum", tuple(Term("+", (term,)) for term in terms)) if terms else Term(0.0)


def with_radius(term: Term) -> Term:
    """Return a term with r in place of x² + y² and hypot(x, y)."""
    parts = [with_radius(part) for part in term.parts]
    if term.head == "hypot" and set(parts) == {Term("x"), Term("y")}:
        return Term("r")
    for sign in "+-" if term.head == "sum" else ():
        if (x := Term(sign, (_X_SQUARED,))) in parts and (y := Term(sign, (_Y_SQUARED,))) in parts:
            parts[parts.index(x)] = Term(sign, (_R_SQUARED,))
            parts.remove(y)
    return Term(term.head, tuple(parts))


def addends(term: Term) -> Iterator[Term]:
    """Yield terms that add up to this one. Constant factors are multiplied into the brackets."""
    if term.head == "sum":
        yield from (Term("sum", (Term(sign, (item,)),)) for sign, (part,) in term.parts for item in addends(part))
        return
    varying = [n for n, part in enumerate(term.parts) if places_in(part)] if term.head == "product" else []
    if len(varying) != 1 or term.parts[varying[0]].head == "/":
        yield term
        return
    for item in addends(term.parts[varying[0]].parts[0]):
        yield Term("product", (*term.parts[: varying[0]], Term("*", (item,)), *term.parts[varying[0] + 1 :]))


def degree(term: Term) -> float | None:
    """Return the highest power of the coordinates, if a term is a sum of their powers."""
    head, parts = term
    if not places_in(term):
        return 0
    if not parts or head in ("+", "-", "*"):
        return degree(parts[0]) if parts else 1
    degrees = [found for part in parts if (found := degree(part)) is not None]
    if len(degrees) < len(parts):
        return None
    if head == "^" and isinstance(power := parts[1].head, float):
        return degrees[0] * power if power.is_integer() else None
    return max(degrees) if head == "sum" else sum(degrees) if head == "product" else None


def is_gradual(term: Term) -> bool:
    """Whether a phase has no ripples, so that its slope says where its light goes: powers, and roots of those."""
    if term.head in ("sqrt", "hypot", "sum", "product", "+", "-", "*") or not term.parts:
        return all(map(is_gradual, term.parts))
    if term.head == "^" and not places_in(term.parts[1]):
        return is_gradual(term.parts[0]) and not (term.parts[1].head == "sum" and places_in(term.parts[0]))
    return not places_in(term)


def is_singular(term: Term) -> bool:
    """Whether a term may have a vortex or a tip at the origin."""
    is_even_power = term.head == "^" and isinstance(power := term.parts[1].head, float) and power % 2 == 0
    if is_even_power and places_in(term) == {"r"} and _is_monomial(term.parts[0]):
        return False
    if term.head == "sqrt" and places_in(term) == {"r"} and _is_monomial(term.parts[0]):
        return True
    return term.head in ("r", "phi") or any(map(is_singular, term.parts))


def is_separable_sum(term: Term) -> bool:
    """Whether it is f(x) + g(y)."""
    return all(
        places_in(item) in ({"x"}, {"y"}, set())
        or (places_in(item) == {"r"} and degree(item) == 2 and not is_singular(item))
        for item in addends(term)
    )


def inner_addends(term: Term) -> Iterator[Term]:
    """Yield what any sum within a term adds, if that depends on the place. Each may be a feature of its own."""
    for part in term.parts:
        if term.head == "sum" and places_in(part):
            yield part.parts[0]
        yield from inner_addends(part)


def _is_monomial(term: Term) -> bool:
    return len(list(addends(term))) == 1 and degree(term) is not None
