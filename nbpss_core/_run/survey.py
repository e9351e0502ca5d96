"""What a process has installed.

This file travels to a cluster as text, since the process that runs it may lack nbpss or have
another Python. So it uses the standard library alone.
"""

import importlib
import importlib.metadata
import importlib.util
import sys


def survey(modules: dict[str, str]) -> dict[str, str | None]:
    """Python's version, and those of top-level modules, given with their distributions.

    A version is None if the module is missing, and empty if no distribution states it.
    """
    found = {name: _version(owner) if _exists(name) else None for name, owner in modules.items()}
    try:
        importlib.import_module("nbpss_core._run.cluster")  # which every task refers to
    except Exception as error:
        found["failure"] = f"{type(error).__name__}: {error}"
    return {**found, "python": f"{sys.version_info.major}.{sys.version_info.minor}"}


def _exists(module: str) -> bool:
    try:
        return sys.modules.get(module) is not None or importlib.util.find_spec(module) is not None
    except (ImportError, ValueError):
        return False


def _version(distribution: str) -> str:
    try:
        # A label such as "+cpu" names a build of the same release.
        return importlib.metadata.version(distribution).partition("+")[0]
    except importlib.metadata.PackageNotFoundError:
        return ""
