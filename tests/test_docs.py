import re
from pathlib import Path

import qnumba as qn
from tools import api_reference

DOCS = Path(__file__).parent.parent / "docs"


def test_the_api_reference_is_current():
    assert api_reference.PAGE.read_text("utf-8") == api_reference.render(), api_reference.__doc__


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
