"""Turn a kernel's typed statements into LLVM's instructions, fewer of them than numba would.

- Code is optimised for size. LLVM then doesn't unroll and vectorise every loop, which halves the
  time to compile. The loops that matter are vectorised by hand, with ``Lanes``.
- Array indices are unsigned, so no access pays for a test of its sign. **A kernel must never use
  a negative index**; slices are as usual. Nor may a range's step be 0.
- The time to compile grows with the instructions. Variables, elements of arrays and loops over
  ranges make up most of them, so they have short forms here.
"""

from collections import Counter
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering

from . import linking

_RANGE = types.range_state64_type
_PLAIN = types.float64, types.int64  # These are the same in an array as in a register.


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index])
    return types.uintp if isinstance(index, types.Integer) else index


def _without_wraparound(signature: Any) -> Any:
    container, index, *value = signature.args
    if not isinstance(container, types.Array):
        return signature
    return signature.replace(args=(container, _unsigned(index), *value))


def _is_element(array: Any, index: Any) -> bool:
    """Whether these types pick one plain number from a contiguous array."""
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    return (
        type(array) is types.Array
        and (array.layout, array.aligned, array.ndim) == ("C", True, len(parts))
        and array.dtype in _PLAIN
        and all(types.unliteral(part) == types.intp for part in parts)
        and len(parts) > 0
    )


class Lower(lowering.Lower):
    """numba's lowering, with short cuts for the commonest statements."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        linking.skip_function_passes(self.library, str(self.context.target_data))
        if self.flags.no_cpython_wrapper:
            linking.keep_for_callers(self.library)

        blocks = self.func_ir.blocks.values()
        assignments = [each for block in blocks for each in block.find_insts(ir.Assign)]
        counts = Counter(each.target.name for each in assignments)
        # A variable that is set once needs no memory. LLVM's verifier refuses a use on a path
        # that hasn't set it.
        self._set_once = {name for name, count in counts.items() if count == 1}
        self._values: dict[str, Any] = {}
        # The caller keeps an argument alive, so it needs no reference count either.
        arguments = {each.target.name for each in assignments if isinstance(each.value, ir.Arg)}
        self._borrowed = arguments & self._set_once

    def _is_counted(self, name: str) -> bool:
        model = self.context.data_model_manager[self.typeof(name)]
        return (
            self.context.enable_nrt and name not in self._borrowed and model.contains_nrt_meminfo()
        )

    def lower_assign(self, kind: Any, statement: Any) -> Any:
        if statement.target.name in self._borrowed:
            given = self.typeof(f"arg.{statement.value.name}")
            if given == kind:
                return self.fnargs[statement.value.index]
            self._borrowed.remove(statement.target.name)
        return super().lower_assign(kind, statement)

    def storevar(self, value: Any, name: str, *rest: Any, **options: Any) -> None:
        if name not in self._set_once or self._is_counted(name):
            super().storevar(value, name, *rest, **options)
        if name in self._set_once:
            self._values[name] = value

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._values else super().loadvar(name)

    def delvar(self, name: str) -> None:
        if self._is_counted(name):
            super().delvar(name)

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

    def _address(self, array: Any, index: Any) -> Any:
        """An element's address, or None if numba should find it."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        if self.context.enable_boundscheck or not _is_element(kind, index_kind):
            return None
        model, value = self.context.data_model_manager[kind], self.loadvar(array.name)
        offset, rest = self.loadvar(index.name), []
        if isinstance(index_kind, types.BaseTuple):
            offset, *rest = cgutils.unpack_tuple(builder, offset)
        for axis, i in enumerate(rest, 1):
            length = builder.extract_value(model.get(builder, value, "shape"), axis)
            offset = builder.add(builder.mul(offset, length), i)
        return builder.gep(model.get(builder, value, "data"), [offset])

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(result, expr, array, index, _without_wraparound(signature))
        element = self.builder.load(address)
        return self.context.cast(self.builder, element, self.typeof(array.name).dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, _without_wraparound(signature))
        kinds = self.typeof(value.name), self.typeof(array.name).dtype
        element = self.context.cast(self.builder, self.loadvar(value.name), *kinds)
        return self.builder.store(element, address)
