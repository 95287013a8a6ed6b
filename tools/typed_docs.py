"""Type-check the examples in the tutorial and the README: python -m tools.typed_docs"""

import doctest
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = "docs/tutorial.md", "README.md"
# A checker that took every measure for Any would pass the pages too.
_MISTAKE = "import qnumba as qn\nqn.mmc(1, 2).response_time.upper()\n"


def checkers(file):
    """Each one's command."""
    yield "mypy", "--config-file=", "--ignore-missing-imports", file
    yield "pyright", "--pythonpath", sys.executable, file


def main():
    parser = doctest.DocTestParser()
    sources = {
        page: "".join(each.source for each in parser.get_examples((ROOT / page).read_text("utf-8")))
        for page in PAGES
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, source in [*sources.items(), ("a mistake", _MISTAKE)]:
            Path(folder, "page.py").write_text(source, "utf-8")
            for command in checkers("page.py"):
                run = subprocess.run(
                    [sys.executable, "-m", *command], cwd=folder, capture_output=True, text=True
                )
                if run.returncode != (name not in PAGES):
                    sys.exit(f"{command[0]} on {name}:\n{run.stdout}{run.stderr}")


if __name__ == "__main__":
    main()
