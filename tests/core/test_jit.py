"""The cache of compiled code, tried on a package that holds little but `jit`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import cflat

KERNEL = '''"""A kernel."""
from cflat.jit import kernel
{imports}

@kernel()
def {name}():
    return {result}
'''
SCRIPT = "from beside.top import top; print(top(), sum(top.stats.cache_hits.values()))"


def test_a_kernel_is_compiled_anew_only_when_a_module_that_it_imports_changes(tmp_path):
    core, beside = tmp_path / "core" / "cflat", tmp_path / "services" / "beside"
    for package in (core, core / "store", beside):
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
    for name in ("jit.py", "cache.py", "store/files.py"):
        shutil.copy(Path(cflat.__file__).parent / name, core / name)

    def write(package, name, result, callee=None):
        imports = f"from cflat.{callee} import {callee}" if callee else ""
        source = KERNEL.format(name=name, result=result, imports=imports)
        (package / f"{name}.py").write_text(source)

    def result_and_hits():
        settings = {
            "PYTHONPATH": f"{core.parent}{os.pathsep}{beside.parent}",
            "CFLAT_CACHE_DIR": str(tmp_path / "cache"),
        }
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, env=os.environ | settings, text=True).split()

    write(core, "bottom", "1")
    write(core, "middle", "bottom() + 10", callee="bottom")
    write(beside, "top", "middle() + 100", callee="middle")
    assert result_and_hits() == ["111", "0"]
    assert result_and_hits() == ["111", "1"]
    write(core, "bottom", "2")
    assert result_and_hits() == ["112", "0"]
