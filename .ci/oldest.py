"""Print the lower bounds in pyproject.toml as exact requirements."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["match"], *extras["plot"]]:
    name, version = requirement.split(">=")
    print(f"{name}=={version}")
# The newest pyarrow installs beside numpy 1 but cannot be imported with it.
print("pyarrow==16.1.0")
