"""Lets help() on an effect list the options that it inherits."""

import inspect
from typing import TypeVar

from nbpss_core import TermOptions

Term = TypeVar("Term", bound=type[TermOptions])

_HEADING = "Parameters\n----------\n"


def lists_term_options(cls: Term) -> Term:
    """Add the parameters and errors of TermOptions to a docstring that ends with its own."""
    if cls.__doc__ and TermOptions.__doc__:  # python -OO drops them
        inherited = inspect.cleandoc(TermOptions.__doc__).partition(_HEADING)[2]
        cls.__doc__ = f"{inspect.cleandoc(cls.__doc__)}\n{inherited}"
    return cls
