"""Print pip constraints that hold each dependency at its lower bound."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
# mat-io needs a newer NumPy and SciPy than the rest does, so that run goes without it.
LEFT_OUT = ("test", "test-core", "lint", "docs", "bench", "matlab")
for_users = [extras[name] for name in extras if name not in LEFT_OUT]
for group in [project["dependencies"], *for_users]:
    for requirement in group:
        print(requirement.replace(">=", "=="))
