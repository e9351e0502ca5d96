"""The rows of a table, with some columns set to other values."""

from collections.abc import Sequence

import numpy as np

from nbpss_core._arrays import Ints
from nbpss_core._dataset.table import Table, columns_of, with_columns


def holding(table: Table, columns: Sequence[str], settings: Table, row: int | Ints = 0) -> Table:
    """Only `columns` of the table, and the columns of `settings` as they are in its `row`."""
    held = columns_of(settings.take(np.broadcast_to(row, len(table))))
    others = {c: table._sheet.named(c).take(table._rows) for c in columns if c not in held}
    return with_columns(table, {**others, **held})
