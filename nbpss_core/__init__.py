"""Bayesian effect selection for distributional regression.

Names load on first use, so that the command line and worker processes start fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nbpss_core._assessment.loo import Loo
    from nbpss_core._build.specification import Prior
    from nbpss_core._check.model_check import ModelCheck
    from nbpss_core._data.design import Design, Unseen
    from nbpss_core._data.target import InverseGamma, SpikeAndSlab, Target
    from nbpss_core._dataset.table import Table
    from nbpss_core._errors import InputError, NbpssWarning, listed, unknown_name
    from nbpss_core._fronts.model import Fit, Model, load
    from nbpss_core._inputs.formula import parse_formula
    from nbpss_core._inputs.graph import Graph, read_graph
    from nbpss_core._inputs.table_files import read_table
    from nbpss_core._plugin.effect import Block, Coefficients, Effect, TermOptions
    from nbpss_core._plugin.family import Family, Parameter, Values
    from nbpss_core._plugin.options import whole_number
    from nbpss_core._plugin.registry import hookimpl, register
    from nbpss_core._plugin.sampler import Chain, Draw, MoveCount, Sampler
    from nbpss_core._workflows.comparison import compare
    from nbpss_core._workflows.cross_validation import CrossValidation

    __version__: str

_HOMES = {
    "_assessment.loo": ["Loo"],
    "_build.specification": ["Prior"],
    "_check.model_check": ["ModelCheck"],
    "_data.design": ["Design", "Unseen"],
    "_data.target": ["InverseGamma", "SpikeAndSlab", "Target"],
    "_dataset.table": ["Table"],
    "_errors": ["InputError", "NbpssWarning", "listed", "unknown_name"],
    "_fronts.model": ["Fit", "Model", "load"],
    "_inputs.formula": ["parse_formula"],
    "_inputs.graph": ["Graph", "read_graph"],
    "_inputs.table_files": ["read_table"],
    "_plugin.effect": ["Block", "Coefficients", "Effect", "TermOptions"],
    "_plugin.family": ["Family", "Parameter", "Values"],
    "_plugin.options": ["whole_number"],
    "_plugin.registry": ["hookimpl", "register"],
    "_plugin.sampler": ["Chain", "Draw", "MoveCount", "Sampler"],
    "_workflows.comparison": ["compare"],
    "_workflows.cross_validation": ["CrossValidation"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("nbpss")
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
