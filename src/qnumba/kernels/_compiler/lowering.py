"""Turn a kernel's typed statements into LLVM's instructions, fewer of them than numba would.

- Code is optimised for size. LLVM then doesn't unroll and vectorise every loop, which halves the
  time to compile. The loops that matter are vectorised by hand, with ``Lanes``.
- Array indices are unsigned, so no access pays for a test of its sign. **A kernel must never use
  a negative index**; slices are as usual. Nor may a range's step be 0.
- The time to compile grows with the instructions. Arithmetic, elements and rows of arrays, and
  loops over ranges make up most of those that ``variables.py`` leaves, so they have short forms.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils

from . import linking
from .arrays import array_at
from .variables import Variables

_RANGE = types.range_state64_type


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index


def _without_wraparound(signature: Any) -> Any:
    container, index, *value = signature.args
    if not isinstance(container, types.Array):
        return signature
    return signature.replace(args=(container, _unsigned(index), *value))


def _leading_indices(array: Any, index: Any) -> int:
    """How many plain integers index this contiguous array; 0 if it is anything else."""
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    plain = (
        type(array) is types.Array
        and (array.layout, array.aligned) == ("C", True)
        and all(types.unliteral(part) == types.intp for part in parts)
    )
    return len(parts) if plain else 0


class Lower(Variables):
    """numba's lowering, with short cuts for the commonest statements."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        linking.skip_function_passes(self.library, str(self.context.target_data))
        if self.flags.no_cpython_wrapper:
            linking.keep_for_callers(self.library)

    def lower_expr(self, result: Any, expr: Any) -> Any:
        """A loop over a range compares its counter with the end, and keeps no second count."""
        kind = self.typeof(expr.value.name) if expr.op in ("getiter", "iternext") else None
        if kind not in (_RANGE, _RANGE.iterator_type):
            return super().lower_expr(result, expr)
        builder, fields = self.builder, self.context.data_model_manager[_RANGE.iterator_type]
        if expr.op == "getiter":
            start, stop, step = cgutils.unpack_tuple(builder, self.loadvar(expr.value.name))
            counter = cgutils.alloca_once_value(builder, start)
            loop = self.context.get_constant_null(result)
            for name, value in ("iter", counter), ("stop", stop), ("step", step):
                loop = fields.set(builder, loop, value, name)
            return loop
        loop = self.loadvar(expr.value.name)
        counter, stop, step = (fields.get(builder, loop, name) for name in ("iter", "stop", "step"))
        i = builder.load(counter)
        builder.store(builder.add(i, step, flags=["nsw"]), counter)
        ends = builder.icmp_signed(">", i, stop), builder.icmp_signed("<", i, stop)
        more = builder.select(builder.icmp_signed("<", step, step.type(0)), *ends)
        return cgutils.make_anonymous_struct(builder, [i, more])

    def lower_binop(self, result: Any, expr: Any, operation: Any) -> Any:
        """Only a power is the better for a constant operand, and finding that out is slow."""
        signature, builder = self.fndesc.calltypes[expr], self.builder
        if operation is operator.pow:
            return super().lower_binop(result, expr, operation)
        operands = list(map(self._cast_var, (expr.lhs, expr.rhs), signature.args))
        typing = self.context.typing_context
        function = typing.resolve_value_type(operation)
        typing.resolve_function_type(function, signature.args, {})  # It was typed as +=, say.
        value = self.context.get_function(function, signature)(builder, operands)
        return self.context.cast(builder, value, signature.return_type, result)

    def _address(self, array: Any, index: Any) -> Any:
        """Where an element or a row starts."""
        kind, builder, value = self.typeof(array.name), self.builder, self.loadvar(array.name)
        model, indices = self.context.data_model_manager[kind], [self.loadvar(index.name)]
        if isinstance(self.typeof(index.name), types.BaseTuple):
            indices = cgutils.unpack_tuple(builder, indices[0])
        offset = indices[0]
        for axis in range(1, kind.ndim):
            length = builder.extract_value(value, [model.get_field_position("shape"), axis])
            offset = builder.mul(offset, length)
            offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
        return builder.gep(model.get(builder, value, "data"), [offset])

    def _short_indices(self, array: Any, index: Any) -> int:
        kind, context = self.typeof(array.name), self.context
        if context.enable_boundscheck or not (
            count := _leading_indices(kind, self.typeof(index.name))
        ):
            return 0
        # A truth value or a record is not the same in a register as in an array.
        return count * (context.get_data_type(kind.dtype) == context.get_value_type(kind.dtype))

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if not (count := self._short_indices(array, index)):
            return super().lower_getitem(result, expr, array, index, _without_wraparound(signature))
        kind, builder, address = self.typeof(array.name), self.builder, self._address(array, index)
        if count == kind.ndim:
            return self.context.cast(builder, builder.load(address), kind.dtype, result)
        model, whole = self.context.data_model_manager[kind], self.loadvar(array.name)
        shape = cgutils.unpack_tuple(builder, model.get(builder, whole, "shape"))[count:]
        owner = model.get(builder, whole, "meminfo")
        row = array_at(self.context, builder, signature.return_type, address, shape, owner)
        self.incref(signature.return_type, row)
        return self.context.cast(builder, row, signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(array.name)
        if self._short_indices(array, index) != getattr(kind, "ndim", None):
            return super().lower_setitem(array, index, value, _without_wraparound(signature))
        return self.builder.store(self._cast_var(value, kind.dtype), self._address(array, index))
