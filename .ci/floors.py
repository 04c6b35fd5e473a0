"""Print, as pip's constraints, the oldest version of each library that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
extras = project["optional-dependencies"]
for need in [*project["dependencies"], *extras["qutip"], *extras["dask"]]:
    if found := re.fullmatch(r"([\w-]+)>=([\d.]+)(;.*)?", need):
        print(f"{found[1]}=={found[2]}{found[3] or ''}")
