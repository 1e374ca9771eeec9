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

from cflat import machine, processors


def fill_cache() -> None:
    """Compile for this host."""
    with _new_processes(1) as pool:
        pool.submit(_signatures, processors.NATIVE).result()


def fill_folder(root: Path, cpus: Sequence[str]) -> Iterator[Path]:
    """Compile for some processors, and yield each one's folder as it is done."""
    own = next(filter(processors.runs_here, cpus), processors.NATIVE)
    with _new_processes(min(machine.cores(), len(cpus))) as pool:
        pool.submit(_signatures, own).result()
        # The second time, the kernels that only other kernels call are left out: those hold them.
        signatures = pool.submit(_signatures, own).result()
        yield from pool.map(partial(_export, signatures, root), cpus)


def _new_processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), max_tasks_per_child=1)


def _adopt(cpu: str) -> None:
    os.environ.pop("CFLAT_KERNELS", None)
    processors.adopt(cpu)


def _signatures(cpu: str) -> dict[tuple[str, str], bytes]:
    """They stay pickled, or the next process would import kernels before it adopts a processor."""
    _adopt(cpu)
    from cflat.jit import KernelCache
    from cflat_services.compiling.exercise import exercise

    with tempfile.TemporaryDirectory(prefix="cflat-compile-") as folder:
        # The kernels have their place by now. A store is checked only where it is not yet unpacked.
        os.environ["CFLAT_CACHE_DIR"] = folder
        exercise(Path(folder))
    ours = [module for name, module in sys.modules.items() if name.startswith("cflat")]
    return {
        (each.__module__, each.__name__): pickle.dumps(each.signatures)
        for module in ours
        for each in vars(module).values()
        if isinstance(getattr(each, "_cache", None), KernelCache) and each.signatures
    }


def _export(signatures: dict[tuple[str, str], bytes], root: Path, cpu: str) -> Path:
    _adopt(cpu)
    folder = root / processors.folder_name(cpu)
    with tempfile.TemporaryDirectory(prefix=".", dir=root) as scratch:
        fresh = Path(scratch, "fresh")
        for (module, name), pickled in signatures.items():
            kernel = getattr(import_module(module), name)
            for signature in pickle.loads(pickled):
                kernel.compile(signature)
                if not (files := kernel._cache.files(signature)):
                    raise OSError(f"cannot keep {name} in the cache; check CFLAT_CACHE_DIR's room")
                copy = fresh / kernel._cache.name(signature)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(files[0], copy)
        if folder.exists():
            folder.rename(Path(scratch, "stale"))
        fresh.rename(folder)
    return folder
