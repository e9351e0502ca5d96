"""A bare column in a formula."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import attrs

from nbpss_effects._coding import automatic_coding
from nbpss_effects._docstrings import lists_term_options
from nbpss_effects._one_column import ColumnEffect
from nbpss_effects._types import State

if TYPE_CHECKING:
    from nbpss_core import Table


@lists_term_options
@attrs.frozen
class Auto(ColumnEffect):
    """A linear effect if the column holds numbers or two values, and otherwise a factor.

    Parameters
    ----------
    column : str
        The column of the data.
    """

    name: ClassVar[str] = "auto"

    def learn(self, data: Table) -> State:
        return automatic_coding(data, self.column)
