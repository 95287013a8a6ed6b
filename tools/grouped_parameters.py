"""An extension for the API reference, which lists parameters that share a paragraph together."""

from itertools import groupby
from operator import attrgetter

import griffe


class GroupedParameters(griffe.Extension):
    def on_object(self, *, obj, **_):
        for section in obj.docstring.parsed if obj.docstring else ():
            if section.kind is griffe.DocstringSectionKind.parameters:
                groups = groupby(section.value, attrgetter("description"))
                section.value = [merged(list(each)) for _, each in groups]


def merged(parameters):
    """Their defaults are in the signature."""
    if len(parameters) == 1:
        return parameters[0]
    names = ", ".join(each.name for each in parameters)
    return griffe.DocstringParameter(names, description=parameters[0].description)
