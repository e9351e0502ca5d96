"""The linear effect."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import attrs

from nbpss_core import InputError, listed
from nbpss_effects._coding import slope_coding
from nbpss_effects._docstrings import lists_term_options
from nbpss_effects._one_column import ColumnEffect
from nbpss_effects._types import State

if TYPE_CHECKING:
    from nbpss_core import Table


@lists_term_options
@attrs.frozen
class Linear(ColumnEffect):
    """A slope on (x - mean) / sd. Two values, numbers or text, are coded -1 and +1.

    Parameters
    ----------
    column : str
        The column of the data.
    """

    name: ClassVar[str] = "linear"

    def learn(self, data: Table) -> State:
        coding = slope_coding(data, self.column)
        if coding["kind"] == "factor":
            levels = coding["levels"]
            raise InputError(
                f"linear({self.column}) needs numbers or two values, but the column holds "
                f"{len(levels):,} texts: {listed(levels, 5)}. Write factor({self.column})."
            )
        return coding
