"""Bayesian effect selection for distributional regression.

Names load on first use, so that the command line and worker processes start fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nbpss_core._build.specification import Prior
    from nbpss_core._errors import InputError, NbpssWarning
    from nbpss_core._inputs.table import Table
    from nbpss_core._plugin.design import Design, Unseen
    from nbpss_core._plugin.effect import Block, Coefficients, Effect, TermOptions
    from nbpss_core._plugin.family import Family, Parameter, Values
    from nbpss_core._plugin.registry import hookimpl
    from nbpss_core._plugin.sampler import Chain, Draw, MoveCount, Sampler
    from nbpss_core._plugin.target import InverseGamma, SpikeAndSlab, Target

_HOMES = {
    "_build.specification": ["Prior"],
    "_errors": ["InputError", "NbpssWarning"],
    "_inputs.table": ["Table"],
    "_plugin.design": ["Design", "Unseen"],
    "_plugin.effect": ["Block", "Coefficients", "Effect", "TermOptions"],
    "_plugin.family": ["Family", "Parameter", "Values"],
    "_plugin.registry": ["hookimpl"],
    "_plugin.sampler": ["Chain", "Draw", "MoveCount", "Sampler"],
    "_plugin.target": ["InverseGamma", "SpikeAndSlab", "Target"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
