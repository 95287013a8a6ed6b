"""Turn a kernel's typed statements into LLVM's instructions, fewer of them than numba would.

- Code is optimised for size. LLVM then doesn't unroll and vectorise every loop, which halves the
  time to compile. The loops that matter are vectorised by hand, with ``Lanes``.
- No access to an array pays for a test of its index's sign, unless the index is written with a
  minus, as in ``a[-1]``. **A computed index must not be negative**; slices are as usual.
- Elements and rows of contiguous arrays, which make up most of a kernel, have short forms.

Here an ``array``, an ``index`` and a ``value`` are variables of numba's typed statements.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering

from ..arrays import emit_address, emit_part
from . import linking


def _parts(index: Any) -> list[Any]:
    """Return the members of a tuple or of a tuple's type, or else a list of just this one."""
    return list(index) if isinstance(index, types.BaseTuple | tuple) else [index]


def _unsigned(index_kind: Any) -> Any:
    """Return the type of an index, with each integer in it made unsigned."""
    if isinstance(index_kind, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index_kind])
    return types.uintp if isinstance(index_kind, types.Integer) else index_kind


def _is_written_negative(expression: Any, kind: Any) -> bool:
    """Return whether an expression of this type is a negation, or a constant that has a minus.

    The constant may be an integer, or a tuple that holds one.

    ``expression`` is the right side of one of numba's assignments, and ``kind`` is its numba type.
    """
    if isinstance(expression, ir.Const | ir.Global | ir.FreeVar):
        constant = expression.value
    else:
        constant = getattr(kind, "literal_value", None)
    if any(isinstance(part, int) and part < 0 for part in _parts(constant)):
        return True
    return getattr(expression, "op", None) == "unary" and expression.fn is operator.neg


def _copied_names(expression: Any) -> set[str]:
    """Return the names of the variables that an expression copies, alone or into a tuple."""
    if isinstance(expression, ir.Var):
        return {expression.name}
    if getattr(expression, "op", None) == "build_tuple":
        return {item.name for item in expression.items}
    return set()


class Lower(lowering.Lower):
    """numba's lowering of one function, with short cuts for indexing."""

    def pre_lower(self) -> None:
        """Choose how the function is optimised and linked, and find its negative indices."""
        super().pre_lower()
        self.function.attributes.add("optsize")
        linking.skip_function_passes(self.library, str(self.context.target_data))
        if self.flags.no_cpython_wrapper:
            linking.keep_for_callers(self.library)
        self._from_the_end = self._find_negatives()

    def _find_negatives(self) -> set[str]:
        """Return the variables that may hold a negative constant or a negation, even in a tuple.

        The result is a set of names. Only those variables, used as indices, count from the end of
        an array. Any other index is assumed not to be negative.
        """
        negatives: set[str] = set()
        copies = []  # Each is a variable's name, and the names of those that it is copied from.
        for block in self.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                name = assignment.target.name
                sources = _copied_names(assignment.value)
                if _is_written_negative(assignment.value, self.typeof(name)):
                    negatives.add(name)
                elif sources:
                    copies.append((name, sources))

        # A copy of such a variable is one too, and so is a copy of that copy.
        while True:
            reached = {name for name, sources in copies if sources & negatives}
            if reached <= negatives:
                return negatives
            negatives |= reached

    def _without_wraparound(self, index: Any, signature: Any) -> Any:
        """Return a subscript's signature with an unsigned index, so that numba tests no sign.

        It is left as it is if the index may count from the end, or the container is no array.

        ``index`` is numba's variable for the index. The signature's arguments are the types of the
        container, the index and any value to be stored.
        """
        container_kind, index_kind, *value_kinds = signature.args
        if not isinstance(container_kind, types.Array) or index.name in self._from_the_end:
            return signature
        return signature.replace(args=(container_kind, _unsigned(index_kind), *value_kinds))

    def _has_short_form(self, array: Any, index: Any) -> bool:
        """Return whether a subscript is by plain integers into a contiguous array, unchecked.

        Such a subscript has a short form, which computes its address directly. That is ruled out if
        the index may count from the end, if numba checks bounds, or if the elements are truth
        values or records. ``array`` and ``index`` are numba's variables.
        """
        kind = self.typeof(array.name)
        if type(kind) is not types.Array or kind.layout != "C" or not kind.aligned:
            return False
        index_kinds = _parts(self.typeof(index.name))
        if not all(types.unliteral(part) == types.intp for part in index_kinds):
            return False
        if index.name in self._from_the_end or self.context.enable_boundscheck:
            return False
        # A truth value or a record is not the same in a register as in an array.
        return self.context.get_data_type(kind.dtype) == self.context.get_value_type(kind.dtype)

    def _short_indices(self, array: Any, index: Any) -> list[Any]:
        """Emit the integers of ``array[index]``, if its address can be computed directly from them.

        ``array`` and ``index`` are numba's variables. Return a list of LLVM values, which is empty
        if ``_has_short_form`` says that the subscript must be left to numba.
        """
        if not self._has_short_form(array, index):
            return []
        index_value = self.loadvar(index.name)
        if isinstance(self.typeof(index.name), types.BaseTuple):
            return cgutils.unpack_tuple(self.builder, index_value)
        return [index_value]

    def _address(self, array: Any, indices: list[Any]) -> Any:
        """Emit the address of an element of a contiguous array.

        ``array`` is numba's variable for it, and ``indices`` has a non-negative LLVM value for each
        axis.
        """
        kind = self.typeof(array.name)
        array_value = self.loadvar(array.name)
        return emit_address(self.context, self.builder, kind, array_value, indices)

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        """Emit ``array[index]``, as a value of the type ``result``.

        Plain integers into a contiguous array mostly take a short form, which computes the address
        of the element or the row directly. Any other subscript is left to numba.
        """
        indices = self._short_indices(array, index)
        if not indices:
            signature = self._without_wraparound(index, signature)
            return super().lower_getitem(result, expr, array, index, signature)

        kind = self.typeof(array.name)
        if len(indices) == kind.ndim:
            item = self.builder.load(self._address(array, indices))
        else:
            array_value = self.loadvar(array.name)
            item = emit_part(self.context, self.builder, kind, array_value, indices)
        return self.context.cast(self.builder, item, signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        """Emit ``array[index] = value``.

        Setting one element of a contiguous array mostly takes a short form, which stores straight
        to its address. Anything else, such as setting a row, is left to numba.
        """
        kind = self.typeof(array.name)
        indices = self._short_indices(array, index)
        if not indices or len(indices) < kind.ndim:
            signature = self._without_wraparound(index, signature)
            return super().lower_setitem(array, index, value, signature)

        element = self._cast_var(value, kind.dtype)
        return self.builder.store(element, self._address(array, indices))
