"""Link, optimise and emit each kernel's code once, not again at every level of its calls.

numba gives each function a *library*, which holds its LLVM module. It makes machine code of every
library, from a copy of all that the function calls. But a routine is never run by itself, since
each kernel holds its own copy. So here a routine's library only keeps its instructions.
"""

import functools
from typing import Any


def skip_function_passes(library: Any, layout: str) -> None:
    """Have a library skip optimising each function, and only set the module's layout of data.

    LLVM's passes over the whole module do the same work.

    The ``library`` is numba's holder of one function's LLVM code. ``layout`` is LLVM's text for the
    target's sizes and alignments.
    """

    def set_layout(module: Any) -> None:
        """Give an LLVM module the target's layout of data."""
        module.data_layout = layout

    library._optimize_functions = set_layout


def keep_for_callers(library: Any) -> None:
    """Have a routine's library link nothing until a kernel asks for it, and emit nothing.

    A routine is a function that only compiled code calls, and its ``library`` is numba's holder of
    its LLVM code. Each kernel gets its own copy of that code, so the routine needs no machine code.
    This replaces two of the library's methods.
    """
    library.finalize = functools.partial(_set_aside, library)
    library._get_module_for_linking = functools.cache(functools.partial(_with_callees, library))


def _set_aside(library: Any) -> None:
    """Finish a routine's library with no machine code, and keep its module as ``own_module``.

    A routine is a function that only compiled code calls, and its ``library`` is numba's holder of
    its LLVM module. ``own_module`` is a copy without the callees' code, for kernels to link in.
    """
    # With this linkage, a kernel keeps one copy of a function however often it is linked in.
    library.own_module = library._final_module.clone()
    for function in library.own_module.functions:
        if not function.is_declaration and function.linkage.name == "external":
            function.linkage = "linkonce_odr"

    # With this linkage, LLVM emits no machine code for a function.
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"
    library._verify_declare_only_symbols = lambda: None  # The kernel's library does this check.
    library._finalize_final_module()


def _with_callees(routine: Any) -> Any:
    """Return one LLVM module with the code of a routine's library, and of all that it calls.

    ``routine`` is that library: numba's holder of one function's LLVM code. ``_set_aside`` must
    have finished it. The result is a new module, and the libraries' own are left as they are.
    """
    modules: dict[Any, Any] = {}  # By library, with each callee before its callers

    def visit(library: Any) -> None:
        """Add the modules of a library's callees, and then the library's own module."""
        if library in modules:
            return
        own_module = getattr(library, "own_module", None)
        if own_module is None:  # numba has linked this library's callees into it already.
            modules[library] = library._get_module_for_linking()
            return
        for callee in library._linking_libraries:
            visit(callee)
        modules[library] = own_module

    visit(routine)
    whole = modules.pop(routine).clone()
    # Callers go first, since LLVM links in only what is already wanted.
    for module in reversed(modules.values()):
        whole.link_in(module, preserve=True)
    return whole
