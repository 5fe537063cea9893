"""Reading YAML into plain values, with the line of each.

The parser is PyYAML's, but its guesses at types are not: here `780e-9` is a number, `on`, `0110` and `1:1` are text,
and a duplicate key is an error. No tag is followed, so nothing in a file can run.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from optisys.runtime.errors import SystemFileError
from optisys.runtime.limits import NESTING, VALUES
from optisys.runtime.units import NUMBER

Place = tuple[str | int, ...]
"""The keys and positions that lead to a value."""

_WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,400})", re.ASCII)
_FRACTION = re.compile(rf"[-+]?(?!0\d){NUMBER}", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?\.(nan|inf)", re.IGNORECASE)
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_PLAIN_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq"))}


@dataclass
class Origin:
    """Where a document came from, so that an error can point into it."""

    name: str
    lines: dict[Place, int] = field(default_factory=dict)
    overridden: dict[Place, str] = field(default_factory=dict)

    def error(self, place: Place, message: str) -> SystemFileError:
        """Return an error that starts with the file and the line of a place, or of the nearest one around it."""
        place = tuple(key.lower() if isinstance(key, str) else key for key in place)
        for around in (place[:length] for length in range(len(place), -1, -1)):
            if around in self.overridden:
                return SystemFileError(f"{self.name}, with '{self.overridden[around]}' set: {message}")
            if around in self.lines:
                return SystemFileError(f"{self.name}, line {self.lines[around]}: {message}")
        return SystemFileError(f"{self.name}: {message}")


def parse(text: str, name: str) -> tuple[Any, Origin]:
    """Return the one document in `text`, and its origin."""
    reader = _Reader(text, name)
    try:
        return reader.document(), reader.origin
    except yaml.MarkedYAMLError as error:
        line = (error.problem_mark.line if error.problem_mark else 0) + 1
        lines = text.split("\n")
        has_tab = line <= len(lines) and re.match(r" *\t", lines[line - 1])
        fix = "Indent with spaces, not tabs" if has_tab else "Check the indentation, brackets and quotes up to here"
        raise SystemFileError(f"{name}, line {line}: this is not YAML ({error.problem}). {fix}") from None
    except (yaml.YAMLError, UnicodeError):
        raise SystemFileError(
            f"{name}: it holds control characters, so it is not YAML. Save it as UTF-8 text"
        ) from None


class _Reader:
    def __init__(self, text: str, name: str) -> None:
        self.events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.origin = Origin(name)
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.values = 0
        self.deepest = 0

    def document(self) -> Any:
        documents = []
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                documents.append(self.value(event, ()))
                if documents[-1] is not None and any(document is not None for document in documents[:-1]):
                    raise self.error(event, "a second document starts here. Keep one system in a file")
        return next((document for document in documents if document is not None), None)

    def value(self, event: Any, place: Place) -> Any:
        self.origin.lines.setdefault(place, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"the alias *{event.anchor} has no finished anchor before it. Define it first")
            value, size, depth = self.anchors[str(event.anchor)]
            self.count(event, size, len(place) + depth)
            return value
        if event.tag not in _PLAIN_TAGS:
            raise self.error(event, f"the tag {event.tag} is not allowed. A system file holds plain values only")
        values_before, deepest_before, self.deepest = self.values, self.deepest, 0
        self.count(event, 1, len(place))
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, (*place, number)) for number, item in enumerate(self.members())]
        else:
            value = self.mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.values - values_before, self.deepest - len(place))
        self.deepest = max(self.deepest, deepest_before)
        return value

    def members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key in self.members():
            if not isinstance(key, yaml.ScalarEvent):
                raise self.error(key, "a key must be a plain name")
            if key.value in own:
                raise self.error(key, f"the key '{key.value}' is given twice. Keep one")
            self.origin.lines[*place, key.value.lower()] = key.start_mark.line + 1  # type: ignore[union-attr]
            value = self.value(next(self.events), (*place, key.value.lower()))
            if key.value != "<<" or key.style:
                own[key.value] = value
                continue
            for item in value if isinstance(value, list) else [value]:
                if not isinstance(item, dict):
                    raise self.error(key, "'<<' merges mappings only")
                merged = item | merged
        return merged | own

    def scalar(self, event: Any) -> Any:
        text = event.value
        if event.style or str(event.tag).endswith(":str"):
            return text
        if _NOT_FINITE.fullmatch(text):
            raise self.error(event, f"{text} is NaN or infinity. Give a finite number")
        if _WHOLE.fullmatch(text):
            return int(text)
        return float(text) if _FRACTION.fullmatch(text) else _WORDS.get(text.lower(), text)

    def count(self, event: Any, values: int, depth: int) -> None:
        self.values, self.deepest = self.values + values, max(self.deepest, depth)
        if depth > NESTING:
            raise self.error(event, f"values are nested past the limit of {NESTING} levels")
        if self.values > VALUES:
            raise self.error(
                event, f"with its aliases spelt out, the file is past the limit of {VALUES} values. Put arrays in files"
            )

    def error(self, event: Any, message: str) -> SystemFileError:
        return SystemFileError(f"{self.origin.name}, line {event.start_mark.line + 1}: {message}")
