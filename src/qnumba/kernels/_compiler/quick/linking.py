"""Link, optimise and emit each kernel's code once, not again at every level of its calls.

numba makes machine code of every function, from a copy of all that it calls. But a routine is never
run by itself, since each kernel holds its own copy. So a routine only keeps its instructions.
"""

import functools
from typing import Any


def skip_function_passes(library: Any, layout: str) -> None:
    """LLVM's passes over the whole module do the same work."""
    library._optimize_functions = lambda module: setattr(module, "data_layout", layout)


def keep_for_callers(library: Any) -> None:
    """Have a routine's library link nothing until a kernel asks for it, and emit nothing."""
    library.finalize = functools.partial(_set_aside, library)
    library._get_module_for_linking = functools.cache(functools.partial(_with_callees, library))


def _set_aside(library: Any) -> None:
    library.own_module = library._final_module.clone()
    for function in library.own_module.functions:
        if not function.is_declaration and function.linkage.name == "external":
            function.linkage = "linkonce_odr"
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"
    library._verify_declare_only_symbols = lambda: None  # The kernel's library does this.
    library._finalize_final_module()


def _with_callees(routine: Any) -> Any:
    """Callers go first, since LLVM links in only what is already wanted."""
    callees_first: dict[Any, Any] = {}

    def visit(library: Any) -> None:
        if library in callees_first:
            return
        own = getattr(library, "own_module", None)
        for callee in () if own is None else library._linking_libraries:
            visit(callee)
        callees_first[library] = library._get_module_for_linking() if own is None else own

    visit(routine)
    whole = callees_first.pop(routine).clone()
    for module in reversed(callees_first.values()):
        whole.link_in(module, preserve=True)
    return whole
