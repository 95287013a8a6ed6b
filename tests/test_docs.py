import json
import re
from pathlib import Path

import qnumba as qn
from tools import tutorial

DOCS = Path(__file__).parent.parent / "docs"


def test_the_api_reference_lists_every_name():
    listed = re.findall(r"^::: qnumba\.(\w+)$", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(qn.__all__)


def test_the_tutorials_notebook_is_its_page():
    cells = json.loads(tutorial.NOTEBOOK.read_text("utf-8"))["cells"]
    found = [(cell["cell_type"], "".join(cell["source"])) for cell in cells]
    assert found == list(tutorial.cells()), tutorial.__doc__


def test_every_octave_name_is_mapped():
    mapped = set(re.findall(r"`(\w+)", (DOCS / "octave.md").read_text("utf-8")))
    assert set(qn.octave.__all__) <= mapped


def test_links_lead_somewhere():
    pages = [DOCS.parent / "README.md", *DOCS.glob("*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\(([\w./-]+)", page.read_text("utf-8"))
    ]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []
