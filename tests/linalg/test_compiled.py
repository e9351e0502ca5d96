"""Numba's cache must follow an edit to any compiled source."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbpss_core

PACKAGE = Path(nbpss_core.__file__).parent
COMPILING = "from nbpss_core._compiled import"


def test_a_caller_in_another_file_sees_an_edit(tmp_path):
    package = tmp_path / "nbpss_core"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(PACKAGE / "_compiled.py", package)
    head = f"{COMPILING} compiled\n"
    (package / "outer.py").write_text(
        f"{head}from nbpss_core.inner import inner\n@compiled\ndef outer(): return inner()\n"
    )

    def run(value):
        (package / "inner.py").write_text(f"{head}@compiled\ndef inner(): return {value}\n")
        code = "from nbpss_core.outer import outer; print(outer(), len(outer.stats.cache_hits))"
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(1), run(1), run(22)] == [["1", "0"], ["1", "1"], ["22", "0"]]
    assert len(list(package.glob("__pycache__/outer*.nbi"))) == 1


def test_compiled_modules_take_constants_only_from_each_other():
    sources = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    compiling = {path for path, source in sources.items() if COMPILING in source}
    origins = {
        PACKAGE.parent.joinpath(*node.module.split(".")).with_suffix(".py")
        for path in compiling
        for node in ast.walk(ast.parse(sources[path]))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("nbpss_core")
        if any(alias.name.isupper() for alias in node.names)
    }
    assert origins
    assert origins <= compiling
