"""Finds the kernels' signatures, and compiles them for other processors.

A process compiles for one processor only, so each step has a new one. Nothing is run but in the
exercise, so a host can compile for processors better than its own.
"""

import multiprocessing
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

from cflat.runtime import machine, processors

# By module and kernel. Pickled, or a process would import kernels before it adopts a processor.
Signatures = dict[tuple[str, str], bytes]


def fill_cache() -> None:
    """Compile for this host."""
    with _new_processes(1) as pool:
        pool.submit(_signatures, processors.NATIVE).result()


def fill_folder(root: Path, cpus: Sequence[str]) -> Iterator[Path]:
    """Compile for some processors, and yield each one's folder as it is done."""
    own = next(filter(processors.runs_here, cpus), processors.NATIVE)
    with _new_processes(min(machine.cores(), len(cpus))) as pool:
        signatures = pool.submit(_signatures, own).result()
        yield from pool.map(partial(_export, signatures, root), cpus)


def _new_processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), max_tasks_per_child=1)


def _adopt(cpu: str) -> None:
    os.environ.pop("CFLAT_KERNELS", None)
    processors.adopt(cpu)


def _signatures(cpu: str) -> Signatures:
    """Run the exercise. Return the kernels that it called, which hold their callees' code."""
    _adopt(cpu)
    from cflat.runtime.jit import KernelCache
    from cflat_services.compiling.exercise import exercise

    with tempfile.TemporaryDirectory(prefix="cflat-compile-") as folder:
        # The kernels have their place by now. A store is checked only where it is not yet unpacked.
        os.environ["CFLAT_CACHE_DIR"] = folder
        exercise(Path(folder))
    ours = [module for name, module in sys.modules.items() if name.startswith("cflat")]
    called = {
        (each.__module__, each.__name__): each
        for module in ours
        for each in vars(module).values()
        if isinstance(getattr(each, "_cache", None), KernelCache) and each.signatures
    }
    return {name: pickle.dumps(each.signatures) for name, each in called.items()}


def _export(signatures: Signatures, root: Path, cpu: str) -> Path:
    _adopt(cpu)
    compiled = {}
    for (module, name), pickled in signatures.items():
        kernel = getattr(import_module(module), name)
        for signature in pickle.loads(pickled):
            kernel.compile(signature)
            if not (files := kernel._cache.files(signature)):
                raise OSError(f"cannot keep {name} in the cache; check CFLAT_CACHE_DIR's room")
            compiled[kernel._cache.name(signature)] = files[0]

    folder = root / processors.folder_name(cpu)
    with tempfile.TemporaryDirectory(prefix=".", dir=root) as scratch:
        fresh = Path(scratch, "fresh")
        for place, file in compiled.items():
            (fresh / place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, fresh / place)
        if folder.exists():
            folder.rename(Path(scratch, "stale"))
        fresh.rename(folder)
    return folder
