"""Imports run one way: a pack imports the framework, and nothing imports a pack."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKS = ("elements", "propagators", "systems")


@pytest.mark.parametrize("folder", ["optisys", *PACKS])
def test_no_pack_is_imported_by_name(folder):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for path in files:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            if isinstance(node, ast.ImportFrom):
                assert node.level < len(path.relative_to(ROOT).parts), f"{path} imports from outside its pack"
                names = [] if node.level else [f"{node.module}.{name}" for name in names]
            for name in names:
                assert name.removeprefix("optisys.").split(".")[0] not in PACKS, f"{path} imports {name}"
