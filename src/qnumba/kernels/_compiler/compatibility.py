"""Turn a change in numba's internals into a clear error, before it can become wrong code.

Every import checks that the internals we use are there, with the parameters we expect. A numba
that is newer than those tested must also pass ``self_test`` before it compiles a kernel.
"""

import functools
import importlib

import numba

OLDEST, NEWEST = (0, 60), (0, 68)  # The versions of numba that the tests have passed on.

# What we call or override, and the leading parameters that we pass to it by position.
_INTERNALS = {
    "numba.core.lowering": {
        "Lower.pre_lower": "self",
        "Lower.lower_getitem": "self resty expr value index signature",
        "Lower.lower_setitem": "self target_var index_var value_var signature",
        "Lower.post_lower": "self",
        "Lower.lower_binop": "self resty expr op",
        "Lower.lower_inst": "self inst",
        "Lower._cast_var": "self var ty",
        "Lower.incref": "self typ val",
        "Lower.decref": "self typ val",
        "Lower.delvar": "self name",
        "Lower.loadvar": "self name",
        "Lower.storevar": "self value name",
        "Lower.lower_assign": "self ty inst",
        "Lower.lower_expr": "self resty expr",
    },
    "numba.core.datamodel.models": {
        "StructModel.get": "self builder val pos",
        "StructModel.set": "self builder stval val pos",
        "StructModel.get_field_position": "self field",
        "TupleModel.get_argument_type": "self",
        "TupleModel.as_argument": "self builder value",
        "TupleModel.from_argument": "self builder value",
        "DataModel.contains_nrt_meminfo": "self",
    },
    "numba.core.datamodel.manager": {"DataModelManager.register": "self fetypecls handler"},
    "numba.core.base": {"BaseContext.subtarget": "self", "BaseContext.get_function": "self fn sig"},
    "numba.core.typing.context": {"BaseContext.resolve_function_type": "self func args kws"},
    "numba.core.compiler": {
        "Compiler.compile_extra": "self func",
        "Compiler.define_pipelines": "self",
        "CompileResult._reduce": "self",
        "CompileResult._rebuild": "cls target_context",
        "DefaultPassBuilder.define_nopython_pipeline": "state",
    },
    "numba.core.compiler_machinery": {
        "register_pass": "",
        "PassManager.add_pass_after": "self pass_cls location",
    },
    "numba.core.untyped_passes": {"IRProcessing": ""},
    "numba.core.typed_passes": {"NativeLowering.lowering_class": ""},
    "numba.core.caching": {
        "NullCache.load_overload": "self sig target_context",
        "NullCache.save_overload": "self sig cres",
    },
    "numba.core.codegen": {
        "JITCPUCodegen.magic_tuple": "self",
        "CPUCodeLibrary.finalize": "self",
        "CPUCodeLibrary._finalize_final_module": "self",
        "CPUCodeLibrary._get_module_for_linking": "self",
        "CPUCodeLibrary._optimize_functions": "self ll_module",
        "CPUCodeLibrary._verify_declare_only_symbols": "self",
    },
    "numba.core.sigutils": {"normalize_signature": "sig"},
    "numba.core.serialize": {"dumps": "obj"},
    "numba.core.typing.templates": {"AbstractTemplate": "", "infer_global": ""},
    "numba.core.cgutils": {
        "alloca_once": "builder ty",
        "alloca_once_value": "builder value",
        "do_boundscheck": "context builder ind dimlen",
        "get_or_insert_function": "module fnty name",
        "make_anonymous_struct": "builder values",
        "pack_array": "builder values",
        "pointer_add": "builder ptr offset",
        "unpack_tuple": "builder tup",
        "voidptr_t": "",
    },
    "numba.misc.appdirs": {"user_cache_dir": "appname appauthor"},
    "numba.np.arrayobj": {"populate_array": "array data shape strides itemsize meminfo"},
}


def unsupported(reason: str) -> ImportError:
    """The error for a numba that we can't use."""
    wanted = f"numba>={OLDEST[0]}.{OLDEST[1]},<{NEWEST[0]}.{NEWEST[1] + 1}"
    return ImportError(
        f"qnumba can't use numba {numba.__version__}: {reason}. "
        f'Upgrade qnumba, or run: pip install "{wanted}"'
    )


def is_tested() -> bool:
    """Whether this numba is among the versions that the tests have passed on."""
    return OLDEST <= tuple(numba.version_info.short) <= NEWEST


def check_internals() -> None:
    """Raise unless all that we use of numba's internals is as we expect."""
    for module, members in _INTERNALS.items():
        for name, parameters in members.items():
            expected = tuple(parameters.split())
            try:
                member = functools.reduce(getattr, name.split("."), importlib.import_module(module))
                same = not expected or member.__code__.co_varnames[: len(expected)] == expected
            except (ImportError, AttributeError):
                same = False
            if not same:
                raise unsupported(f"its internal {module}.{name} has changed")
