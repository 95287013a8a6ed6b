"""Where a kernel's variables live, and when its arrays are freed.

numba keeps most variables in memory, and counts a reference for each one that holds an array. That
is half of all its instructions. Here a variable that is set once is just a value, and one that is
made only of such variables *borrows* their arrays. The rest are *owners*, which hold a reference
until they are set again or the function returns.

A loan can't outlast its owner's array. LLVM's verifier refuses a value that some path uses without
setting it, so after an owner is set again, each of its borrowers is set again before it is used.
"""

from collections import Counter
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering


class Variables(lowering.Lower):
    """numba's lowering, with these rules in place of its own."""

    context: Any

    def _find_singly_assigned_variable(self) -> None:
        """numba's own analysis would go unused."""

    def pre_lower(self) -> None:
        super().pre_lower()
        assignments = [
            each for block in self.blocks.values() for each in block.find_insts(ir.Assign)
        ]
        counts = Counter(each.target.name for each in assignments)
        self._set_once = {name for name, count in counts.items() if count == 1}
        counted = [each for each in assignments if self._is_counted(each.target)]
        self._borrowers = {each.target.name for each in counted if self._can_borrow(each)}
        self._owners = dict.fromkeys(
            each.target.name for each in counted if each.target.name not in self._borrowers
        )
        self._values: dict[str, Any] = {}
        self._slots: dict[str, Any] = {}
        self._returns: list[tuple[Any, Any]] = []

    def _is_counted(self, variable: Any) -> bool:
        model = self.context.data_model_manager[self.typeof(variable.name)]
        return bool(self.context.enable_nrt and model.contains_nrt_meminfo())

    def _can_borrow(self, assignment: Any) -> bool:
        """Whether this makes no array, and those that it takes stay where they are."""
        value = assignment.value
        if isinstance(value, ir.Expr):
            sources = value.list_vars()
            kinds = [self.typeof(source.name) for source in sources]
            if value.op in ("getitem", "static_getitem"):  # An array as an index would copy.
                shares = sum(map(self._is_counted, sources)) == 1
            elif value.op in ("getattr", "exhaust_iter"):
                shares = isinstance(kinds[0], types.BaseTuple)
            elif value.op == "call":
                shares = isinstance(self.typeof(value.func.name), types.NamedTupleClass)
            else:
                shares = value.op in ("build_tuple", "cast")
        else:  # The caller keeps an argument alive.
            sources, shares = [value] * isinstance(value, ir.Var), True
        held = assignment.target, *filter(self._is_counted, sources)
        return shares and all(variable.name in self._set_once for variable in held)

    def lower_assign(self, kind: Any, statement: Any) -> Any:
        name, counting = statement.target.name, self.context
        if name in self._owners and name in self._set_once:
            self._release(name)  # Before its next array is made, so that a loop never holds two.
        if name in self._borrowers:
            self.context = counting.subtarget(enable_nrt=False)
        try:
            return super().lower_assign(kind, statement)
        finally:
            self.context = counting

    def _slot(self, name: str) -> Any:
        if name not in self._slots:
            kind = self.context.get_value_type(self.typeof(name))
            self._slots[name] = cgutils.alloca_once(self.builder, kind)  # It starts as zeros.
        return self._slots[name]

    def _release(self, name: str) -> None:
        self.decref(self.typeof(name), self.builder.load(self._slot(name)))

    def storevar(self, value: Any, name: str, *_: Any, **__: Any) -> None:
        if name in self._set_once:
            self._values[name] = value
        elif name in self._owners:
            self._release(name)
        if name in self._owners or name not in self._set_once:
            self.builder.store(value, self._slot(name))

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._set_once else self.builder.load(self._slot(name))

    def delvar(self, name: str) -> None:
        """A variable's last use frees nothing, since others may have borrowed from it."""

    def lower_inst(self, statement: Any) -> None:
        if isinstance(statement, ir.Return):
            self._returns.append((statement, self.builder.block))
            return
        for name in self._owners if isinstance(statement, ir.StaticRaise) else ():
            self._release(name)
        super().lower_inst(statement)

    def post_lower(self) -> None:
        """Every return goes through one block, which frees the owners' arrays."""
        builder, kind = self.builder, self.fndesc.restype
        way_out = builder.append_basic_block("return")
        builder.position_at_end(way_out)
        result = builder.phi(self.context.get_value_type(kind))
        for statement, block in self._returns:
            with builder.goto_block(block):
                result.add_incoming(self.loadvar(statement.value.name), block)
                builder.branch(way_out)
        self.incref(kind, result)
        for name in self._owners:
            self._release(name)
        self.call_conv.return_value(builder, self.context.get_return_value(builder, kind, result))
        super().post_lower()
