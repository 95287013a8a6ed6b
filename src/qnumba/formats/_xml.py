"""Read an XML file into a small tree whose elements know their lines.

Expat does the parsing. Entities can be declared only in a document type, so one with any content
is refused: nothing is expanded, and nothing outside the file is read.
"""

import codecs
import json
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import IO, Any
from xml.parsers import expat

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

MOST_BYTES = 10_000_000
_DEEPEST = 32

_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_CODE_PAGES = re.compile(r"ascii|iso8859|cp|mac|koi|gb|big5|euc|shift_jis")


@dataclass(slots=True)
class Element:
    """A tag, with its attributes and text stripped of spaces."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def error(self, message: str) -> ValueError:
        """An error that says where."""
        return ValueError(f"line {self.line}: {message}")

    def all(self, *tags: str) -> list["Element"]:
        """The children with these tags."""
        return [child for child in self.children if child.tag in tags]

    def only(self, tag: str) -> "Element":
        """The one child with this tag."""
        if len(found := self.all(tag)) != 1:
            raise self.error(f"<{self.tag}> must have one <{tag}>, but has {len(found)}")
        return found[0]


def _content(source: Source) -> Any:
    if isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            return _content(file)
    if not hasattr(source, "read"):
        raise TypeError(f"give a path or an open file, not {type(source).__name__}")
    parts: list[Any] = [source.read(MOST_BYTES + 1)]
    size = len(parts[0])
    while parts[-1] and size <= MOST_BYTES:  # A pipe may give less than was asked for.
        parts.append(source.read(MOST_BYTES + 1 - size))
        size += len(parts[-1])
    if size > MOST_BYTES:
        raise ValueError(f"it is over the limit of {MOST_BYTES / 1e6:g} MB for a model file")
    return parts[0][:0].join(parts)


def _encoding(data: bytes) -> str:
    """Return the code page that a file declares, or else the form of Unicode that it is in.

    Expat can't be left to do this. It knows neither UTF-32 nor code pages such as Shift JIS, and it
    refuses a file that an editor has converted without changing its declaration.
    """
    declaration = _DECLARATION.match(data)
    declared = declaration[1].decode() if declaration else "utf-8"
    try:
        name = codecs.lookup(declared).name
    except LookupError:
        name = ""
    if not (name.startswith("utf") or _CODE_PAGES.match(name)):
        raise ValueError(f"line 1: its encoding, {declared!r}, is unknown; save it as UTF-8")
    return json.detect_encoding(data) if name.startswith("utf") else name


def _text(content: str | bytes) -> str:
    if isinstance(content, str):
        return content
    try:
        return content.decode(encoding := _encoding(content))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line}: it isn't XML text in {encoding}, or it is cut short. If it has another "
            "encoding, declare that in its first line, or save it as UTF-8"
        ) from None


def read_xml(source: Source, skipped: Collection[str] = ()) -> Element:
    """The root element. What is inside ``skipped`` tags is only checked to be XML."""
    text = _text(_content(source)).removeprefix("\ufeff")
    body, parser = text.lstrip(), expat.ParserCreate()
    blank_lines = text.count("\n", 0, len(text) - len(body))
    open_elements: list[tuple[Element, list[str]]] = [(top := Element("", {}, 0), [])]

    def start(tag: str, attributes: dict[str, str]) -> None:
        parent = open_elements[-1][0]
        element = Element(
            tag,
            {key: value.strip() for key, value in attributes.items()},
            parser.CurrentLineNumber + blank_lines,
        )
        if len(open_elements) > _DEEPEST:
            raise element.error(f"its tags are nested over {_DEEPEST} deep")
        if parent.tag not in skipped:
            parent.children.append(element)
        open_elements.append((element, []))

    def end(_tag: str) -> None:
        element, pieces = open_elements.pop()
        element.text = "".join(pieces).strip()

    def document_type(_name: str, system: str | None, _public: str | None, subset: int) -> None:
        if system is not None or subset:
            line = parser.CurrentLineNumber + blank_lines
            raise ValueError(
                f"line {line}: a DOCTYPE could declare entities, so it is refused; remove it"
            )

    parser.buffer_text, parser.StartDoctypeDeclHandler = True, document_type
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda piece: open_elements[-1][1].append(piece)
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        ended = len(open_elements) > 1 and not body.rstrip().endswith(f"</{top.children[0].tag}>")
        what = "it is cut short, or isn't XML" if ended else "it isn't XML"
        raise ValueError(
            f"line {error.lineno + blank_lines}: {what}: {expat.ErrorString(error.code)}"
        ) from None
    return top.children[0]
