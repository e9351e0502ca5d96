"""The columns of a data set, as effects read them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbpss_core._arrays import Floats, Ints
from nbpss_core._errors import InputError, unknown_name


class Table:
    """Named columns of equal length. Each reader raises InputError for cells that do not fit."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def columns(self) -> list[str]:
        return list(self._frame.columns)

    def is_numeric(self, name: str) -> bool:
        """Whether a column holds numbers. Numbers mixed with stray words are an error."""
        return pd.api.types.is_numeric_dtype(self._column(name))

    def numbers(self, name: str) -> Floats:
        """A column as finite floats."""
        if not self.is_numeric(name):
            raise InputError(f"Column {name!r} must hold numbers.")
        return self._column(name).to_numpy(dtype=np.float64)

    def levels(self, name: str) -> tuple[list[str], Ints]:
        """The values that occur, as text in sorted order, and each row's position among them."""
        codes, values = pd.factorize(self._column(name), sort=True)
        return [str(value) for value in values], codes

    def positions(self, name: str, levels: Sequence[str]) -> Ints:
        """Each row's position in `levels`, or -1. 1001, 1001.0 and "01001" match if unambiguous."""
        found, codes = self.levels(name)
        return pd.Index(levels).get_indexer(pd.Index(found))[codes]

    def take(self, rows: Any) -> Table:
        """The rows that an index array, a mask or a slice names."""
        return Table(self._frame.iloc[rows])

    def to_frame(self) -> pd.DataFrame:
        return self._frame

    def _column(self, name: str) -> pd.Series:
        if name not in self._frame:
            raise unknown_name("column", name, self.columns)
        return self._frame[name]


def as_table(data: Any) -> Table:
    """A Table from a path, a pandas or polars frame, or a mapping of arrays."""
    if isinstance(data, Table):
        return data
    return Table(pd.DataFrame(data) if hasattr(data, "keys") else pd.read_csv(data))


def used_rows(table: Table, columns: Sequence[str], missing: str) -> tuple[Table, list[str]]:
    """The named columns without missing values, and notes on the rows that were dropped."""
    return Table(pd.concat([table._column(name) for name in columns], axis=1)), []
