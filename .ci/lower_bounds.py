"""Print pip constraints that hold each dependency, those of the user's extras too, at its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = (project["optional-dependencies"][name] for name in ("plot", "heif", "medical", "raw", "cluster"))
for requirements in (project["dependencies"], *extras):
    for requirement in requirements:
        print(requirement.partition(",")[0].replace(">=", "=="))
