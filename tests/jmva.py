"""Write JMVA files for the tests."""

import io
from xml.sax.saxutils import quoteattr

import qnumba as qn


def tag(name, body="", /, **attributes):
    text = "".join(f" {key}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{name}{text}>{body}</{name}>\n"


def station(name, times, visits=None, kind="listation", **attributes):
    """``times`` maps each class to a number, or at an ldstation to a list."""
    child, visits = "servicetimes" if kind == "ldstation" else "servicetime", visits or {}
    texts = {c: ";".join(map(str, t)) if isinstance(t, list) else t for c, t in times.items()}
    body = tag("servicetimes", "".join(tag(child, t, customerclass=c) for c, t in texts.items()))
    body += tag("visits", "".join(tag("visit", visits.get(c, 1.0), customerclass=c) for c in times))
    return tag(kind, body, name=name, **attributes)


def model(classes, stations, more=""):
    """A class with an int is closed, and one with a float open."""
    listed = "".join(
        tag("closedclass", name=c, population=x)
        if type(x) is int
        else tag("openclass", name=c, rate=x)
        for c, x in classes.items()
    )
    parts = tag("classes", listed, number=len(classes))
    return tag(
        "model",
        tag("parameters", parts + tag("stations", "".join(stations), number=len(stations))) + more,
    )


def what_if(kind, values, **names):
    return tag("whatIf", type=kind, values=";".join(map(str, values)), **names)


def read(text):
    return qn.read_jmva(io.BytesIO(text.encode() if isinstance(text, str) else text))
