"""Example plugins for nbpss."""

from nbpss_core import hookimpl
from nbpss_example.fourier import Fourier
from nbpss_example.gumbel import Gumbel

__all__ = ["Fourier", "Gumbel"]


@hookimpl
def nbpss_families() -> list[type]:
    return [Gumbel]


@hookimpl
def nbpss_effects() -> list[type]:
    return [Fourier]
