"""The product of two columns, written x:z."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from scipy import sparse

from nbpss_core import Block, Coefficients, Design, InputError, TermOptions
from nbpss_effects._centring import centred, encode_centred
from nbpss_effects._coding import automatic_coding, factor_coding, grid_values, user_units
from nbpss_effects._designs import crossed, identity
from nbpss_effects._factor import Factor, as_covariate, column_of, valid_covariate
from nbpss_effects._fields import refuse_same_column
from nbpss_effects._spread import far_value_notes
from nbpss_effects._types import Grid, State

if TYPE_CHECKING:
    from nbpss_core import Table

_MOST_CELLS = 10_000
_MOST_GRID_SIDE = 40


@attrs.frozen
class Interaction(TermOptions):
    """The product of two columns, each coded as for its main effect. Use it beside those.

    Numbers and two-valued columns are centred at their means before they are multiplied. With a
    factor there is a coefficient for each level, and these sum to zero over the levels.
    """

    name: ClassVar[str] = "interaction"

    first: str | Factor = attrs.field(converter=as_covariate, validator=valid_covariate)
    second: str | Factor = attrs.field(converter=as_covariate, validator=valid_covariate)

    def __attrs_post_init__(self) -> None:
        refuse_same_column("An interaction", *self.columns)

    @classmethod
    def example(cls) -> tuple[Interaction, Grid]:
        return cls("x", "g"), {"x": np.sin(np.arange(60)), "g": ["a", "b", "c"] * 20}

    @property
    def columns(self) -> list[str]:
        return [column_of(self.first), column_of(self.second)]

    def learn(self, data: Table) -> State:
        codings = [
            (factor_coding if isinstance(side, Factor) else automatic_coding)(data, column_of(side))
            for side in (self.first, self.second)
        ]
        cells = _size(codings[0]) * _size(codings[1])
        if cells > _MOST_CELLS:
            raise InputError(
                f"{self._term} would have {cells:,} coefficients, and the limit is "
                f"{_MOST_CELLS:,}. Merge levels, or use re()."
            )
        if cells == 1:
            products = self.designs({"codings": codings}, data)[0].basis.toarray()
            if np.ptp(products) <= 1e-12 * np.abs(products).max():
                raise InputError(
                    f"The product {self._term} is constant, as one column determines the other. "
                    "Remove it from the predictor."
                )
        sides = zip(codings, self.columns, strict=True)
        return {"codings": [centred(coding, data, column) for coding, column in sides]}

    def notes(self, state: State, data: Table) -> list[str]:
        sides = zip(state["codings"], self.columns, strict=True)
        numeric = [column for coding, column in sides if coding["kind"] == "number"]
        return [note for column in numeric for note in far_value_notes(data, column, self._term)]

    def blocks(self, state: State) -> list[Block]:
        first, second = state["codings"]
        labels_x, unit_x, _ = user_units(first, self.columns[0])
        labels_z, unit_z, _ = user_units(second, self.columns[1])
        labels = [f"{x}:{z}" for x in labels_x for z in labels_z]
        penalty = identity(len(labels))
        # The coefficient is that of the centred product, so nothing moves to the intercept.
        report = Coefficients(labels, penalty * unit_x * unit_z)
        if len(labels) == 1:
            return [Block(self._term, "linear", penalty, flat=True, report=report)]
        sums = _sums_over_levels(_size(first), _size(second))
        return [Block(self._term, "factor", penalty, sums, labels=labels, report=report)]

    def designs(self, state: State, data: Table) -> list[Design]:
        first, second = (
            encode_centred(coding, data, column)
            for coding, column in zip(state["codings"], self.columns, strict=True)
        )
        return crossed([first], [second])

    def grid(self, state: State, points: int) -> Grid:
        """All pairs of values, with the first column varying slowest."""
        x, z = (grid_values(coding, min(points, _MOST_GRID_SIDE)) for coding in state["codings"])
        return {self.columns[0]: [a for a in x for _ in z], self.columns[1]: list(z) * len(x)}

    @property
    def _term(self) -> str:
        return ":".join(self.columns)


def _size(coding: State) -> int:
    return len(coding["levels"]) if coding["kind"] == "factor" else 1


def _sums_over_levels(rows: int, columns: int) -> Any:
    """Independent constraints that make a table of coefficients sum to zero along each factor."""
    if min(rows, columns) == 1:
        return np.ones(rows * columns)
    over_rows = sparse.kron(np.ones((1, rows)), identity(columns))
    over_columns = sparse.kron(identity(rows)[1:], np.ones((1, columns)))
    return sparse.vstack([over_rows, over_columns])
