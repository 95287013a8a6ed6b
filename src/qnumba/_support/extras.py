"""Import the optional dependencies on first use."""

import importlib
from typing import Any


def optional(module: str, extra: str) -> Any:
    """Import an optional module, or raise an error that names the ``extra`` that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}, from the extra qnumba[{extra}]: run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a qnumba checkout'
        ) from error
