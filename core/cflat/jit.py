"""The one place that holds numba's options.

Kernels take named bundles of arrays. With reference counting on, every call would count each
array of each bundle atomically, which costs more than most kernels' work. So a kernel runs
without it, and cannot allocate, unless it says `allocates=True`.

Compiled code is cached until its module changes, or one that it imports. That is read from lines of
the form `from cflat.a.b import name`, so kernels import one another in no other way.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from cflat.cache import cache_folder, drop_unused, mark_used
from cflat.store.files import locked

Array = NDArray[Any]
Row = Any  # one element of a structured array
Function = TypeVar("Function", bound=Callable[..., Any])
Bundle = TypeVar("Bundle", bound=tuple[Any, ...])

# In a kernel, `int` leaves an unsigned number unsigned. This makes it a signed 64-bit one.
signed = cast(Callable[[Any], int], np.int64)


def kernel(*, inline: bool = False, allocates: bool = False) -> Callable[[Function], Function]:
    """Compile a function on first use. It releases the GIL."""

    def compile_lazily(function: Function) -> Function:
        folder = _kernel_folder(function.__module__)
        # numba reads the folder as it decorates. Other code in the process keeps its own.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            compiled = numba.njit(
                nogil=True,
                cache=folder is not None,
                error_model="numpy",
                forceinline=inline,
                no_cfunc_wrapper=True,
                _nrt=allocates,
            )(function)
        finally:
            numba.config.CACHE_DIR = theirs
        if hasattr(compiled, "get_call_template"):  # not under NUMBA_DISABLE_JIT
            _compile_once(compiled)
            if folder:
                _load_lightly(compiled._cache)
                _take_turns(compiled, folder / f"{function.__module__}.{function.__name__}.lock")
        return cast(Function, compiled)

    return compile_lazily


def frozen(bundle: Bundle) -> Bundle:
    """Make a bundle's arrays read-only, as mapped ones are, so that one compilation serves both."""
    for field in bundle:
        if hasattr(field, "setflags"):
            field.setflags(write=False)
    return bundle


def _compile_once(dispatcher: Any) -> None:
    """Keep numba from compiling a callee again for each constant and each width of index."""
    resolve = dispatcher.get_call_template

    def resolve_widened(arguments: Any, keywords: Any) -> Any:
        plain = map(numba.types.unliteral, arguments)
        return resolve([numba.int64 if each == numba.int32 else each for each in plain], keywords)

    dispatcher.get_call_template = resolve_widened


def _load_lightly(cache: Any) -> None:
    """Load cached code without first setting up the compiler, which takes longer than loading.

    Of all that it sets up, compiled code links only to the allocator and to the secret of `hash`.
    """

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        import_module("numba.cpython.hashing")
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    if hasattr(cache, "_load_overload") and hasattr(cache, "_guard_against_spurious_io_errors"):
        cache.load_overload = load_overload


def _take_turns(dispatcher: Any, lock: Path) -> None:
    """Let processes that start together share the work: one compiles, and the others then load."""
    compile_or_load = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        # numba's own lock comes first, or two threads could each hold what the other waits for.
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError):
                held.enter_context(locked(lock))
            return compile_or_load(signature)

    dispatcher.compile = compile_in_turn


@cache
def _kernel_folder(module: str) -> Path | None:
    """Name the folder after all that a module imports: numba misses a change in a callee's file."""
    kernels = _kernels()
    if kernels is None:
        return None
    sources, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name], imported = _source(name)
            waiting += imported
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    for name in sorted(sources):
        digest.update(sources[name])
    folder = kernels / digest.hexdigest()[:16]
    folder.mkdir(exist_ok=True)
    mark_used(folder)
    return folder


@cache
def _kernels() -> Path | None:
    if folder := cache_folder("kernels"):
        drop_unused(folder)
    return folder


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """Return a digest of a module's text, and the modules of this package that it imports from."""
    package, *rest = module.split(".")
    # In a checkout, the packages don't lie side by side.
    path = Path(getattr(sys.modules.get(package), "__file__", None) or "").parent.joinpath(*rest)
    for file in (Path(f"{path}.py"), path / "__init__.py"):
        with suppress(OSError):
            text = file.read_text("utf-8")
            imported = re.findall(r"\nfrom (cflat\.[\w.]+) import", text)
            return hashlib.sha256(text.encode()).digest(), imported
    return b"", []
