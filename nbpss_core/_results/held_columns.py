"""The rows of a table, with some columns set to one value in all of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nbpss_core._dataset.table import Table, columns_of, with_columns


def holding(table: Table, columns: Sequence[str], values: Mapping[str, Any]) -> Table:
    """Only `columns` of the table, of which those in `values` are constant."""
    single = columns_of(Table(pd.DataFrame({name: [value] for name, value in values.items()})))
    held = {name: one.take(np.zeros(len(table), dtype=np.intp)) for name, one in single.items()}
    others = {c: table._sheet.named(c).take(table._rows) for c in columns if c not in held}
    return with_columns(table, {**others, **held})
