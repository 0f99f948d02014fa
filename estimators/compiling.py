"""Numba, with a cache on disk that is never stale."""

import hashlib
import inspect
import re
import sys
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import compiler

_IMPORT = re.compile(r"^from ([\w.]+) import (.*)", re.MULTILINE)


def compile_loop(function: Callable[..., Any], **options: Any) -> Any:
    # Unless it is set, `fastmath` would be that of the first caller.
    options = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True} | options
    try:
        loop = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        _warn_of_no_cache()
        return numba.njit(**options)(function)
    # Numba goes by the loop's own file, so after an upgrade it would keep the old code of what that file imports.
    # It compares the version before it unpickles, so a class that has since been renamed does no harm either.
    if hasattr(loop, "_cache"):
        loop._cache._cache_file._version = numba.__version__, _stamp(function.__module__)
    return loop


class InnerLoop:
    """A loop that only other loops can call. The code that takes arguments from Python is slow to compile."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._loop = compile_loop(function, no_cpython_wrapper=True, _nrt=False, **options)
        self._numba_type_ = self._loop._numba_type_


class AsOneProgram(compiler.Compiler):  # type: ignore[misc]
    """Makes the loops that a kernel calls private to it, so that LLVM may drop the arguments that they do not read.

    Numba passes an array as seven words or more, and a tuple as all its arrays. That took a fifth of a projection.
    """

    def define_pipelines(self) -> list[Any]:
        library = self.state.library = self.state.targetctx.codegen().create_library(type(self).__name__)
        library.enable_object_caching()
        optimise: Any = getattr(library, "_optimize_final_module", None)  # without it the kernel is only slower

        def as_one() -> None:
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"
            optimise()

        library._optimize_final_module = as_one
        return list(super().define_pipelines())


@cache
def _stamp(module: str) -> bytes:
    """A hash of a module's source, and of all that it imports from its own package."""
    source = inspect.getsource(sys.modules[module])
    digest = hashlib.sha256(source.encode())
    for origin, names in _IMPORT.findall(source):
        if origin.partition(".")[0] == module.partition(".")[0]:
            for name in (origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))):
                if name in sys.modules and not hasattr(sys.modules[name], "__path__"):
                    digest.update(_stamp(name))
    return digest.digest()


@cache
def _warn_of_no_cache() -> None:
    message = "Compiled loops cannot be kept, so each run compiles them. Set NUMBA_CACHE_DIR to a writable folder."
    warnings.warn(message, stacklevel=1)
