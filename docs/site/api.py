"""The pages of the API reference: one entry for each name in the `__all__` of each public module."""

import json
import tomllib
from pathlib import Path

import griffe

MODULES = {
    "optisys": "Systems and fields. In the examples, `osy` is `optisys` and `el` is its `elements`.",
    "optisys.elements": "The built-in elements. Their methods for the planner are those of [Element][optisys.Element].",
    "optisys.propagators": "The built-in methods for edges. See [how to choose one](../grids_and_methods.md).",
    "optisys.interop": "Exchange of fields with TorchOptics and Zemax.",
    "optisys.plugin": "What [a plug-in](../plugins.md) may import beside `optisys` itself.",
}
FIRST = ("System", "load", "Result", "optimize", "propagate", "Grid", "Field", "VectorField")
"""The names that lead their page. The others follow by the alphabet."""
RESULTS = (
    "calibration.fitting.Fit",
    "calibration.uncertainty.Uncertainty",
    "tolerancing.sensitivities.Sensitivities",
    "commands.sweep_points.Sweep",
)
"""What some functions return. Users read these, and never make or import one."""
CATALOGUES = {"optisys.elements": "elements.md", "optisys.propagators": "methods.md"}
FOR_USERS = ("Lens.effective_focal_length", "Lens.back_focal_length")
"""The methods of built-in elements and propagators that are shown. Their others serve the framework."""


def pages(folder):
    """Return each module's page, from the sources of the package that lies in a folder."""
    package = griffe.load("optisys", search_paths=[folder], try_relative_path=False, allow_inspection=False)
    public = {
        module: {name: package.modules_collection[f"{module}.{name}"] for name in _exports(package, module)}
        for module in MODULES
    }
    documented = {item.canonical_path for items in public.values() for item in items.values()}
    return {module: _page(module, items, documented) for module, items in public.items()}


def _exports(package, module):
    names = sorted(map(str, package.modules_collection[module].exports), key=str.lower)
    return dict.fromkeys([*(name for name in FIRST if name in names), *names])


def _page(module, items, documented):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    registered = {target.split(":")[1]: key for key, target in project["entry-points"].get(module, {}).items()}
    parts = [f"# {module}", MODULES[module]]
    for name, item in items.items():
        members = _members(item, documented)
        if module in CATALOGUES:
            members = [member for member in members if f"{name}.{member}" in FOR_USERS]
        options = {"members": members or False, "inherited_members": members}
        parts.append(f"::: {module}.{name}\n    options: {json.dumps(options)}")
        if key := registered.get(name):
            parts.append(f"In a system file this is [`{key}`](../{CATALOGUES[module]}#{key}), which lists every key.")
    if module == "optisys":
        options = json.dumps({"members": False, "merge_init_into_class": False, "show_signature": False})
        parts += [f"::: optisys.{name}\n    options: {options}" for name in RESULTS]
    return "\n\n".join(parts)


def _members(item, documented):
    """Return the public members that have a docstring, without those that a public base class explains."""
    if item.is_module:
        return [name for name, member in item.members.items() if not member.is_alias and _is_explained(member)]
    if not item.is_class:
        return []
    bases = [base for base in item.mro() if base.canonical_path in documented]
    # A field's methods come from plugin.Light, where users would not look for them.
    elsewhere = {name for base in bases if base.name != "Light" for name in base.all_members}
    return [
        name
        for name in dict.fromkeys([*item.members, *item.inherited_members])
        if name not in elsewhere and any(_is_explained(kind.members.get(name)) for kind in (item, *item.mro()))
    ]


def _is_explained(member):
    return member is not None and not member.name.startswith("_") and member.has_docstring
