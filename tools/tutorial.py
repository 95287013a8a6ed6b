"""Make the tutorial's notebook and pictures from docs/tutorial.md: python -m tools.tutorial"""

import doctest
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGE, NOTEBOOK = ROOT / "docs/tutorial.md", ROOT / "notebooks/0-tutorial.ipynb"
_PICTURE = re.compile(r"^!\[.*\]\((.*)\)\n", re.MULTILINE)


def cells():
    """The kind and the source of each. A cell ends wherever the page shows an answer."""
    for i, part in enumerate(re.split(r"```(?:python)?\n", PAGE.read_text("utf-8"))):
        if i % 2 == 0:
            text = re.sub(r"\]\((?=\w+\.md)", "](../docs/", _PICTURE.sub("", part)).strip()
            yield from [("markdown", text)] * bool(text)
            continue
        source = ""
        for example in doctest.DocTestParser().get_examples(part):
            source += example.source
            if example.want:
                yield "code", source.strip()
                source = ""
        yield from [("code", source.strip())] * bool(source)


def main():
    import matplotlib.pyplot as plt
    import nbformat

    made = {"code": nbformat.v4.new_code_cell, "markdown": nbformat.v4.new_markdown_cell}
    notebook = nbformat.v4.new_notebook()
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    notebook.cells = [made[kind](text, id=f"cell-{i}") for i, (kind, text) in enumerate(cells())]
    nbformat.write(notebook, NOTEBOOK)

    plt.rcParams["figure.figsize"] = 6.4, 3.6
    exec("\n".join(text for kind, text in cells() if kind == "code"), {})
    for number, path in zip(
        plt.get_fignums(), _PICTURE.findall(PAGE.read_text("utf-8")), strict=True
    ):
        plt.figure(number).savefig(PAGE.parent / path, dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main()
