"""The names and numbers in a JMVA file. ``what`` says, for an error, whose they are."""

import math
import re

from ._xml import Element

_DOUBLE = re.compile(r"\+?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?|-0(\.0*)?", re.ASCII)
WHOLE_TOLERANCE = 1e-8  # JMT's, for a population.
_LONGEST_QUOTE = 40


def quoted(text: str) -> str:
    """Text from the file, short and on one line."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def attribute(element: Element, name: str) -> str:
    """One that must be there."""
    if not element.attributes.get(name):
        raise element.error(f"<{element.tag}> has no {name}")
    return element.attributes[name]


def amount(element: Element, text: str, what: str) -> float:
    """A number that is finite and not negative."""
    if text.startswith("$"):
        raise element.error(f"{what} is the variable {quoted(text)}; put a number in its place")
    if not (_DOUBLE.fullmatch(text) and math.isfinite(float(text))):
        raise element.error(
            f"{what} is {quoted(text)}; it must be a number like 1.5, and not negative"
        )
    return abs(float(text))


def amounts(element: Element, text: str, what: str) -> list[float]:
    """A list of them."""
    return [amount(element, part.strip(), what) for part in text.removesuffix(";").split(";")]


def count(element: Element, text: str, what: str, least: int = 0) -> float:
    """A whole number."""
    value = amount(element, text, what)
    if abs(value - round(value)) > WHOLE_TOLERANCE or round(value) < least:
        raise element.error(
            f"{what} is {quoted(text)}; it must be a whole number, at least {least}"
        )
    return float(round(value))


def members(group: Element, tags: tuple[str, ...]) -> dict[str, Element]:
    """The classes or the stations, by name."""
    found: dict[str, Element] = {}
    for element in group.children:
        if element.tag not in tags:
            raise element.error(f"{quoted(element.tag)} is unknown among the {group.tag}")
        if (name := attribute(element, "name")) in found:
            raise element.error(f"two {group.tag} have the duplicate name {quoted(name)}")
        found[name] = element
    if not found:
        raise group.error(f"there are no {group.tag}")
    stated = group.attributes.get("number")
    if stated is not None and count(group, stated, f"the number of {group.tag}") != len(found):
        raise group.error(
            f"the number of {group.tag} is {quoted(stated)}, but {len(found)} are listed"
        )
    return found
