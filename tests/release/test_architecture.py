"""The folders are layers, imports point down, and a plug-in needs the public contract alone."""

import ast
import tomllib
from pathlib import Path

import networkx as nx
import pytest

import optisys as osy
from optisys import plugin

ROOT = Path(__file__).parents[2]
PACKS = ("elements", "propagators", "systems")
LAYERS = {
    "optisys": "numerics runtime data arguments fields contracts planning execution sampling imaging graph documents "
    "files analysis optimization calibration tolerancing reporting commands",
    "elements": "common export optics lenses sources devices detectors",
    "propagators": "linear free_space algorithms vector",
}
"""From the bottom up. The modules that lie directly in a package are above all its folders."""


def sources(folder):
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files
    return {path: ast.parse(path.read_text("utf-8")) for path in files}


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports(path, tree):
    """Each (module, name) that a file imports anywhere, in functions too. Relative ones start with the folder."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            assert package or not node.level, f"{path} imports from outside its pack"
            yield from ((".".join([*package, *filter(None, [node.module])]), alias.name) for alias in node.names)


def import_graph(folder):
    """The package `optisys` itself loads its names lazily, so asking it for its version is no dependency."""
    trees = sources(folder)
    graph = nx.DiGraph()
    graph.add_nodes_from(map(module_of, trees))
    for path, tree in trees.items():
        for module, name in imports(path, tree):
            target = f"{module}.{name}" if f"{module}.{name}" in graph else module
            if target in graph and (target, name) != ("optisys", None):
                graph.add_edge(module_of(path), target)
    return graph


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_down_and_make_no_circle(folder):
    layers, graph = LAYERS[folder].split(), import_graph(folder)
    assert sorted(layers) == sorted(path.parent.name for path in (ROOT / folder).glob("*/__init__.py"))

    def height(module):
        return next((number for number, layer in enumerate(layers) if module.split(".")[1:2] == [layer]), len(layers))

    assert len(graph.edges) > len(graph)
    assert [edge for edge in graph.edges if height(edge[0]) < height(edge[1])] == []
    assert list(nx.simple_cycles(graph)) == []


def test_no_benchmark_hides_a_module_of_the_tests():
    names = [{path.stem for path in (ROOT / folder).glob("*.py")} for folder in ("benchmarks", "tests")]
    assert all(names) and not names[0] & names[1]


def test_a_field_knows_nothing_of_files_or_pictures():
    graph = import_graph("optisys")
    used = {other for module in graph if module.startswith("optisys.fields.") for other in graph[module]}
    assert {module.split(".")[1] for module in used} == {"numerics", "runtime", "arguments", "fields"}


def test_the_framework_imports_no_pack():
    for path, tree in sources("optisys").items():
        for module, name in imports(path, tree):
            assert f"{module}.{name}".removeprefix("optisys.").split(".")[0] not in PACKS, path


def test_one_context_variable_is_left_and_it_only_names_places():
    users = [path.name for folder in LAYERS for path, tree in sources(folder).items() if "ContextVar" in ast.dump(tree)]
    assert users == ["places.py"]


def test_a_public_name_has_one_home():
    assert not set(plugin.__all__) & set(osy.__all__)


def test_the_example_plug_in_imports_public_names_only():
    public = {"optisys": {None, "elements", "plugin", *osy.__all__}, "optisys.plugin": set(plugin.__all__)}
    for path, tree in sources("examples/plugin").items():
        for module, name in imports(path, tree):
            assert module.split(".")[0] != "optisys" or name in public.get(module, ()), f"{path}: {module}.{name}"


def test_the_example_plug_in_uses_no_private_hook_or_attribute():
    bases = [
        item for module in (osy, plugin) for name in module.__all__ if isinstance(item := getattr(module, name), type)
    ]
    bases.remove(osy.System)
    private = {name for base in bases for name in dir(base) if name.startswith("_") and not name.endswith("__")}
    private |= {"_mixture", "_given", "_live", "_provenance"}
    for path, tree in sources("examples/plugin").items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__"):
                assert ast.unparse(node.value) in ("self", "super()") and node.attr not in private, (
                    f"{path}: {node.attr}"
                )
            for member in node.body if isinstance(node, ast.ClassDef) else ():
                names = [member.name] if isinstance(member, ast.FunctionDef) else []
                names += map(
                    ast.unparse, getattr(member, "targets", [member.target] if hasattr(member, "target") else [])
                )
                assert not private.intersection(names), f"{path}: {names}"


def test_the_wheel_has_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    folders = (
        path.parent
        for top in ("optisys", "elements", "propagators", "systems")
        for path in (ROOT / top).rglob("__init__.py")
    )
    names = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert {name if name.startswith("optisys") else f"optisys.{name}" for name in names} == set(listed)
