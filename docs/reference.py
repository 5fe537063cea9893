"""Write the pages that come from the code: the catalogue of elements and methods, and the keys of a system file."""

import importlib
import inspect
import json
import re
from pathlib import Path

import optisys as osy
from optisys.contracts.edge import Edge
from optisys.files.schema import argument_notes
from optisys.runtime import registry

NOTICE = "This page is made from the code by `make docs`.\n"
TYPE_NAMES = {
    "boolean": "true or false",
    "integer": "whole number",
    "string": "text",
    "array": "list",
    "object": "mapping",
}
UNTYPED = {"method": "a method's name", "formalism": "a name, or a list of names"}
"""What the arguments take that have no schema."""


def takes(schema):
    """Return in words what a JSON Schema accepts."""
    if "description" in schema:
        return schema["description"]
    if "anyOf" in schema:
        return " or ".join(filter(None, dict.fromkeys(map(takes, schema["anyOf"]))))
    if choices := schema.get("enum", [schema["const"]] if "const" in schema else []):
        return ", ".join(f"`{choice}`" for choice in choices)
    types = schema.get("type", [])
    if types == ["number", "string"]:  # the string is a number with its unit, or an expression
        return "number"
    return " or ".join(
        TYPE_NAMES.get(name, name) for name in ([types] if isinstance(types, str) else types) if name != "null"
    )


def as_written(default):
    """Return a default as a system file would give it."""
    text = json.dumps(default, default=str).replace('"', "")
    return "" if default is None else f"`{text.removesuffix('.0')}`"


def escaped(text):
    """Keep the bars of an absolute value from ending a table's cell."""
    return text.replace("|", r"\|")


def argument_table(kind):
    notes, rows = argument_notes(kind), []
    for name, argument in kind._signature().items():
        form = takes(argument.schema) or UNTYPED.get(name, "")
        default = "required" if argument.required else as_written(argument.default)
        note = notes.get(name, "")
        rows.append(f"| `{name}` | {escaped(form)} | {default} | {escaped(note)} |")
    return "\n".join(["| Key | Takes | Default | Meaning |", "| --- | --- | --- | --- |", *rows, ""]) if rows else ""


def description(kind):
    """Return a docstring without its sections, such as `Args` and `Example`, which the API reference shows."""
    text = re.sub(r"^[A-Z]\w+:\n(?: {4}.*\n|\n)+", "", inspect.getdoc(kind) + "\n", flags=re.MULTILINE)
    return "\n\n".join(part for part in text.strip().split("\n\n") if not part.lstrip().startswith(">>>"))


def entries(group):
    names = sorted(registry.names(group))
    yield " · ".join(f"[`{name}`](#{name})" for name in names) + "\n"
    for name in names:
        kind = registry.find(group, name)
        is_public = kind.__name__ in importlib.import_module(f"optisys.{group}").__all__
        lead = f"`optisys.{group}.{kind.__name__}`. " if is_public else ""
        yield from (f"## {name}\n", f"{lead}{description(kind)}\n", argument_table(kind))


def pages():
    """Return each page's text by its file name."""
    return {
        "elements.md": "\n".join(["# Elements\n", NOTICE, *entries("elements")]),
        "methods.md": "\n".join(["# Methods\n", NOTICE, *entries("propagators")]),
        "keys.md": "\n".join(
            [
                "# The keys of a system file\n",
                NOTICE,
                "## The system\n",
                "Beside `optisys`, `description`, `parameters`, `nodes`, `edges`, `optimize` and `fit`:\n",
                argument_table(osy.System),
                "## A node\n",
                "`type`, an optional `grid`, and the keys of [its element](elements.md).\n",
                "## An edge\n",
                "`from`, `to`, an optional `name`, the keys of [its method](methods.md), and:\n",
                argument_table(Edge),
            ]
        ),
    }


if __name__ == "__main__":
    for file, text in pages().items():
        (Path(__file__).parent / file).write_text(text, encoding="utf-8")
