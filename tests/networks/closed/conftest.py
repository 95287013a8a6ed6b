"""A way to see which path a closed network took."""

import pytest


@pytest.fixture
def spy(monkeypatch):
    """Give a function that watches a module's function, and returns the list of its results.

    Two paths that must agree also agree when one of them is never taken. So a test that compares
    them should check that the quick one ran.
    """

    def watch(module, name):
        function = getattr(module, name)
        results = []

        def watched(*arguments, **keywords):
            result = function(*arguments, **keywords)
            results.append(result)
            return result

        monkeypatch.setattr(module, name, watched)
        return results

    return watch
