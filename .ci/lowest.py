"""Print pip constraints that pin each dependency of pyproject.toml to its floor."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = (items for name, items in project["optional-dependencies"].items() if name != "lint")
for requirement in (item for items in (project["dependencies"], *extras) for item in items):
    if floor := re.match(r"([\w-]+)>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
