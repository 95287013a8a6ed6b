"""Print the oldest allowed versions, as arguments for pip: python -m tools.oldest_versions"""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    extras = project["optional-dependencies"]
    for requirement in project["dependencies"] + extras["plot"] + extras["pandas"]:
        print(requirement.replace(">=", "=="))
