"""Write the pages that come from the code: the catalogue of elements and methods, and the keys of a system file."""

import importlib
import inspect
from pathlib import Path

import optisys as osy
from optisys.contracts.edge import Edge
from optisys.files.schema import argument_notes
from optisys.runtime import registry

NOTICE = "This page is made from the code by `make docs`.\n"


def argument_table(kind):
    notes, rows = argument_notes(kind), []
    for name, argument in kind._signature().items():
        options = argument.schema.get("anyOf", [argument.schema])[0]
        form = (
            argument.schema.get("description")
            or ", ".join(map(str, options.get("enum", [])))
            or options.get("const")
            or options.get("type", "")
        )
        default = (
            "required" if argument.required else "" if argument.default is None else f"`{argument.default}`".lower()
        )
        rows.append(f"| `{name}` | {form} | {default} | {notes.get(name, '')} |".replace("|u|", r"\|u\|"))
    return "\n".join(["| key | takes | default | meaning |", "| --- | --- | --- | --- |", *rows, ""]) if rows else ""


def entries(group):
    names = sorted(registry.names(group))
    yield " · ".join(f"[`{name}`](#{name})" for name in names) + "\n"
    for name in names:
        kind = registry.find(group, name)
        text = inspect.getdoc(kind).split("\nArgs:")[0].strip()
        is_public = kind.__name__ in importlib.import_module(f"optisys.{group}").__all__
        lead = f"`optisys.{group}.{kind.__name__}`. " if is_public else ""
        yield from (f"## {name}\n", f"{lead}{text}\n", argument_table(kind))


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
                "Beside `optisys`, `description`, `parameters`, `nodes`, `edges` and `optimize`:\n",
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
