"""Turn a kernel's typed statements into LLVM's instructions, fewer of them than numba would.

- Code is optimised for size. LLVM then doesn't unroll and vectorise every loop, which halves the
  time to compile. The loops that matter are vectorised by hand, with ``Lanes``.
- No access to an array pays for a test of its index's sign, unless the index is written with a
  minus, as in ``a[-1]``. **A computed index must not be negative**; slices are as usual.
- Elements and rows of contiguous arrays, which make up most of a kernel, have short forms.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering

from ..arrays import emit_address, emit_part
from . import linking


def _parts(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple | tuple) else [index]


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index


class Lower(lowering.Lower):
    """numba's lowering, with short cuts for indexing."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        linking.skip_function_passes(self.library, str(self.context.target_data))
        if self.flags.no_cpython_wrapper:
            linking.keep_for_callers(self.library)
        self._from_the_end = self._find_negatives()

    def _find_negatives(self) -> set[str]:
        """The variables that may be given a negative constant or a negation, or a tuple of one."""
        found: set[str] = set()
        copies = []
        for block in self.blocks.values():
            for each in block.find_insts(ir.Assign):
                name, value = each.target.name, each.value
                constant = getattr(self.typeof(name), "literal_value", None)
                if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
                    constant = value.value
                if any(isinstance(x, int) and x < 0 for x in _parts(constant)):
                    found.add(name)
                elif isinstance(value, ir.Var):
                    copies.append((name, {value.name}))
                elif getattr(value, "op", None) == "build_tuple":
                    copies.append((name, {item.name for item in value.items}))
                elif getattr(value, "op", None) == "unary" and value.fn is operator.neg:
                    found.add(name)
        while more := {name for name, sources in copies if sources & found} - found:
            found |= more
        return found

    def _without_wraparound(self, index: Any, signature: Any) -> Any:
        container, kind, *value = signature.args
        if not isinstance(container, types.Array) or index.name in self._from_the_end:
            return signature
        return signature.replace(args=(container, _unsigned(kind), *value))

    def _short_indices(self, array: Any, index: Any) -> list[Any]:
        """The indices, if they are plain integers into a contiguous array; and else none."""
        kind, index_kind, context = self.typeof(array.name), self.typeof(index.name), self.context
        if not (
            type(kind) is types.Array
            and (kind.layout, kind.aligned) == ("C", True)
            and all(types.unliteral(part) == types.intp for part in _parts(index_kind))
            and index.name not in self._from_the_end
            and not context.enable_boundscheck
            # A truth value or a record is not the same in a register as in an array.
            and context.get_data_type(kind.dtype) == context.get_value_type(kind.dtype)
        ):
            return []
        value = self.loadvar(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        return cgutils.unpack_tuple(self.builder, value) if is_tuple else [value]

    def _address(self, array: Any, indices: list[Any]) -> Any:
        kind, builder, value = self.typeof(array.name), self.builder, self.loadvar(array.name)
        return emit_address(self.context, builder, kind, value, indices)

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if not (indices := self._short_indices(array, index)):
            signature = self._without_wraparound(index, signature)
            return super().lower_getitem(result, expr, array, index, signature)
        kind, builder, found = self.typeof(array.name), self.builder, signature.return_type
        if len(indices) == kind.ndim:
            value = builder.load(self._address(array, indices))
        else:
            value = emit_part(self.context, builder, kind, self.loadvar(array.name), indices)
        return self.context.cast(builder, value, found, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, indices = self.typeof(array.name), self._short_indices(array, index)
        if not indices or len(indices) < kind.ndim:
            signature = self._without_wraparound(index, signature)
            return super().lower_setitem(array, index, value, signature)
        return self.builder.store(self._cast_var(value, kind.dtype), self._address(array, indices))
