"""Pass our named tuples whole from one compiled function to another.

numba passes each field as an argument, and an array has seven or more. So a tuple of tuples of
arrays takes hundreds of instructions at each end of each call. Others' tuples are left alone.
"""

from typing import Any

from numba import types
from numba.core.datamodel import default_manager, models


class _Whole(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _model(manager: Any, kind: Any) -> Any:
    ours = kind.instance_class.__module__.startswith("qnumba.")
    return (_Whole if ours else models.TupleModel)(manager, kind)


def pass_whole() -> None:
    """Call this once, before any kernel is compiled or loaded."""
    default_manager.register(types.NamedTuple, _model)
