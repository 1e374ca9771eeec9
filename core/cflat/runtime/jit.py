"""The one place that holds numba's options.

Kernels take named bundles of arrays. With reference counting on, every call would count each
array of each bundle atomically, which costs more than most kernels' work. So a kernel runs
without it, and cannot allocate, unless it says `allocates=True`.

Compiled code is cached until its module changes, or one that it imports. That is read from lines of
the form `from cflat.a.b import name`, so kernels import one another in no other way.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from cflat.runtime.cache import cache_folder, drop_unused, mark_used
from cflat.runtime.files import locked, write_atomically

log = logging.getLogger(__name__)

Array = NDArray[Any]
Row = Any  # one element of a structured array
Function = TypeVar("Function", bound=Callable[..., Any])
Bundle = TypeVar("Bundle", bound=tuple[Any, ...])

TURN_S = 30.0  # the longest wait for another process's compiling

# In a kernel, `int` leaves an unsigned number unsigned. This makes it a signed 64-bit one.
signed = cast(Callable[[Any], int], np.int64)


def kernel(*, inline: bool = False, allocates: bool = False) -> Callable[[Function], Function]:
    """Compile a function on first use. It releases the GIL."""

    def dispatcher(function: Function, *, is_callee: bool) -> Any:
        compiled = numba.njit(
            nogil=True,
            error_model="numpy",
            forceinline=inline,
            no_cfunc_wrapper=True,
            no_cpython_wrapper=is_callee,
            _nrt=allocates,
        )(function)
        if function.__closure__ is None:  # or else its source doesn't say what it does
            compiled._cache = KernelCache(function, is_callee)
            _take_turns(compiled)
        return compiled

    def compile_lazily(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return function
        _precompiled()  # which chooses the processor to compile for, and so comes first
        compiled = dispatcher(function, is_callee=False)
        _link_to(compiled, cache(partial(dispatcher, function, is_callee=True)))
        return cast(Function, compiled)

    return compile_lazily


def frozen(bundle: Bundle) -> Bundle:
    """Make a bundle's arrays read-only, as mapped ones are, so that one compilation serves both."""
    for field in bundle:
        if hasattr(field, "setflags"):
            field.setflags(write=False)
    return bundle


def _link_to(dispatcher: Any, callee: Callable[[], Any]) -> None:
    """Have other kernels call a copy without Python's wrapper, which is half of the compiling.

    That is compiled once, and not again for each constant and each width of index.
    """

    def resolve_widened(arguments: Any, keywords: Any) -> Any:
        plain = map(numba.types.unliteral, arguments)
        widened = [numba.int64 if each == numba.int32 else each for each in plain]
        return callee().get_call_template(widened, keywords)

    dispatcher.get_call_template = resolve_widened
    dispatcher.get_overload = lambda signature: callee().get_overload(signature)


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's compiled code, in a file for each signature and processor.

    numba's own cache must be writable, and has an index that two writers can mix up. These files
    are named for all that they depend on, so they need no lock, and can be copied elsewhere.
    """

    is_patient = True  # until this process has once waited in vain for its turn

    def __init__(self, function: Callable[..., Any], is_callee: bool) -> None:
        self._name = function.__qualname__ + ".callee" * is_callee
        self._line = function.__code__.co_firstlineno
        self._folder = _module_folder(function.__module__, function.__code__.co_filename)

    def name(self, signature: Any) -> Path:
        """Return the place of a signature's file within any folder of kernels."""
        target = cpu_target.target_context.codegen().magic_tuple()
        key = self._line, [*map(str, signature)], target, numba.__version__, sys.version_info[:2]
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return Path(self._folder, f"{self._name}-{digest}.kernel")

    def files(self, signature: Any) -> list[Path]:
        name = self.name(signature)
        roots = filter(None, (_precompiled(), _kernels()))
        return [root / name for root in roots if os.access(root / name, os.R_OK)]

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load without setting up the compiler, which takes longer than loading.

        Of all that it sets up, compiled code links only to the allocator and the secret of `hash`.
        """
        rtsys.initialize(context)
        import_module("numba.cpython.hashing")
        for file in self.files(signature):
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                compiled_for, code = pickle.loads(file.read_bytes())
                if compiled_for == tuple(signature):  # two types may have one name
                    return CompileResult._rebuild(context, *code)
        if folder := _precompiled():
            log.warning("compiling %s, which %s lacks; run `cflat compile`", self._name, folder)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if (root := _kernels()) and not compiled.library.has_dynamic_globals:
            content = serialize.dumps((tuple(signature), compiled._reduce()))
            with suppress(OSError):
                write_atomically(root / self.name(signature), [content])

    @contextmanager
    def turn(self, signature: Any) -> Iterator[None]:
        """Wait while another process compiles the same, but not for ever: it may be paused."""
        until_s = time.monotonic() + TURN_S
        with ExitStack() as held:
            while (root := _kernels()) and not self.files(signature):
                try:
                    lock = (root / self.name(signature)).with_suffix(".lock")
                    held.enter_context(locked(lock, wait=False))
                except BlockingIOError:
                    KernelCache.is_patient &= time.monotonic() < until_s
                    if KernelCache.is_patient:
                        time.sleep(0.05)
                        continue
                except OSError:
                    pass
                break
            yield


def _take_turns(dispatcher: Any) -> None:
    """Let processes that start together share the work: one compiles, and the others then load."""
    compile_or_load = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        # numba's own lock comes first, or two threads could each hold what the other waits for.
        with global_compiler_lock, dispatcher._cache.turn(signature):
            return compile_or_load(signature)

    dispatcher.compile = compile_in_turn


@cache
def _module_folder(module: str, file: str) -> str:
    """Name the folder after all that a module imports, since a kernel's callees are part of it."""
    sources, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name], imported = _source(name)
            if name != __name__:  # what this module imports goes into no kernel
                waiting += imported
    digest = hashlib.sha256(f"{module} {os.environ.get('NUMBA_BOUNDSCHECK', '')}".encode())
    for name in sorted(sources):
        digest.update(sources[name])
    if not sources[module]:  # it is in no package
        with suppress(OSError):
            digest.update(Path(file).read_bytes())
    folder = digest.hexdigest()[:16]
    if root := _kernels():
        with suppress(OSError):
            (root / folder).mkdir(exist_ok=True)
        mark_used(root / folder)
    return folder


@cache
def _precompiled() -> Path | None:
    """Return the folder that `cflat compile --into` made for this processor, if there is one."""
    if not (root := os.environ.get("CFLAT_KERNELS")):
        return None
    from cflat.runtime.processors import adopt_best

    return adopt_best(Path(root))


@cache
def _kernels() -> Path | None:
    if folder := cache_folder("kernels"):
        drop_unused(folder)
    return folder


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """Return a digest of a module's text, and the modules of ours that it imports from."""
    package, *rest = module.split(".")
    # In a checkout, the packages don't lie side by side.
    path = Path(getattr(sys.modules.get(package), "__file__", None) or "").parent.joinpath(*rest)
    for file in (Path(f"{path}.py"), path / "__init__.py"):
        with suppress(OSError):
            text = file.read_text("utf-8")
            imported = re.findall(r"\nfrom (cflat(?:_bench)?\.[\w.]+) import", text)
            return hashlib.sha256(text.encode()).digest(), imported
    return b"", []
