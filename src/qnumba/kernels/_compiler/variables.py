"""Where a kernel's variables live, and when its arrays are freed.

numba keeps most variables in memory, and counts a reference for each one that holds an array. That
takes many instructions. Here a variable that is set once is just a value, and if it makes no
array it *borrows* those of its sources. The rest are *owners*, which hold a reference until they
are set again or the function returns.

A loan can't outlast its owner's array. LLVM's verifier refuses a value that some path uses without
setting it, so when a loop comes back to set an owner, each borrower is set again before it is used.
An owner that is set in several places lends only within a block that doesn't set it.
"""

from collections import Counter
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering

from .intrinsics import VIEWS


class Variables(lowering.Lower):
    """numba's lowering, with these rules in place of its own."""

    context: Any

    def _find_singly_assigned_variable(self) -> None:
        """numba's own analysis would go unused."""

    def pre_lower(self) -> None:
        super().pre_lower()
        blocks = self.blocks.values()
        counts = Counter(each.target.name for b in blocks for each in b.find_insts(ir.Assign))
        self._set_once = {name for name, count in counts.items() if count == 1}
        self._borrowers: set[str] = set()
        self._owners: dict[str, None] = {}  # In a fixed order
        self._values: dict[str, Any] = {}
        self._slots: dict[str, Any] = {}
        self._returns: list[tuple[Any, Any]] = []
        if self.context.enable_nrt:
            names = ({v.name for each in b.body for v in each.list_vars()} for b in blocks)
            spans = Counter(name for in_block in names for name in in_block)
            for block in blocks:
                self._find_owners(list(block.find_insts(ir.Assign)), spans)

    def _find_owners(self, assignments: list[Any], spans: Counter[str]) -> None:
        """Sort one block's variables. ``spans`` is the number of blocks that each appears in."""
        changed = {each.target.name for each in assignments} - self._set_once
        brief: set[str] = set()  # Those whose loans end with the block
        for each in assignments:
            if not self._is_counted(each.target):
                continue
            name, lenders = each.target.name, self._lenders(each.value)
            if lenders is None or name in changed or lenders & changed:
                self._owners[name] = None
            elif lenders <= self._set_once and not lenders & brief:
                self._borrowers.add(name)
            elif spans[name] == 1:
                self._borrowers.add(name)
                brief.add(name)
            else:
                self._owners[name] = None

    def _is_counted(self, variable: Any) -> bool:
        model = self.context.data_model_manager[self.typeof(variable.name)]
        return bool(model.contains_nrt_meminfo())

    def _lenders(self, value: Any) -> set[str] | None:
        """The variables whose arrays a value holds; None if it may hold a new one."""
        if not isinstance(value, ir.Expr):  # The caller keeps an argument alive.
            return {value.name} if isinstance(value, ir.Var) else set()
        sources = [each.name for each in value.list_vars() if self._is_counted(each)]
        if value.op in ("getitem", "static_getitem"):  # An array as an index would copy.
            shares = len(sources) == 1
        elif value.op in ("getattr", "exhaust_iter"):
            shares = isinstance(self.typeof(value.value.name), types.BaseTuple)
        elif value.op == "call":
            callee = self.typeof(value.func.name)
            is_view = getattr(callee, "typing_key", None) in VIEWS
            shares = is_view or isinstance(callee, types.NamedTupleClass)
        else:
            shares = value.op in ("build_tuple", "cast")
        return set(sources) if shares else None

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
