"""One cleaned column, and what is wrong with it."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
import pandas as pd

from nbpss_core._arrays import Bools, Ints
from nbpss_core._inputs.labels import label_of


@attrs.frozen(eq=False)
class Places:
    """Where rows are in what the user gave: "row 5", or "line 6 of data.csv"."""

    word: str = "row"
    numbers: Ints | int = 1  # of each row, or of the first
    source: str = ""

    def of(self, row: int) -> str:
        number = self.numbers + row if isinstance(self.numbers, int) else self.numbers[row]
        return f"{self.word} {number}" + (f" of {self.source}" if self.source else "")

    def take(self, rows: Ints) -> Places:
        numbers = self.numbers + rows if isinstance(self.numbers, int) else self.numbers[rows]
        return attrs.evolve(self, numbers=numbers)


@attrs.frozen(eq=False)
class Column:
    """Numbers in `values`, or positions in the sorted `labels`. Missing cells hold anything.

    `doubt` says why a column of labels must not be taken for a factor unless the user asks for one,
    and `fault` why a column cannot be used at all. `spelling` holds the cells that numbers were
    read from, since 01 may have to match the level "01".
    """

    values: np.ndarray
    missing: Bools
    labels: list[str] | None = None
    doubt: str | None = None
    fault: str | None = None
    spelling: Any = None
    spelt_missing: tuple[str, ...] = ()

    def take(self, rows: Any) -> Column:
        return attrs.evolve(
            self, values=self.values[rows], missing=self.missing[rows], spelling=None
        )

    def levels(self, rows: Any) -> tuple[list[str], Ints]:
        if self.labels is not None:
            codes, found = pd.factorize(self.values[rows], sort=True)
            return [self.labels[k] for k in found], codes
        codes, found = pd.factorize(self.values[rows] + 0, sort=True)  # + 0 turns -0.0 into 0.0
        return [label_of(value) for value in found.tolist()], codes

    def cells(self, rows: Any) -> Any:
        """Floats, integers or texts, with NaN for missing cells."""
        values, missing = self.values[rows], self.missing[rows]
        if self.labels is not None:
            return pd.Series(self.labels).array.take(np.where(missing, -1, values), allow_fill=True)
        return np.where(missing, np.nan, values) if missing.any() else values


def faulty(rows: int, fault: str) -> Column:
    return Column(np.zeros(rows), np.ones(rows, dtype=bool), fault=fault)
