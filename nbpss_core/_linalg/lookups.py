"""The loops behind products with a design that is held as dense columns and look-up tables."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nbpss_core._arrays import Floats, Ints
from nbpss_core._compiled import compiled, inner
from nbpss_core._linalg.packed import fill
from nbpss_core._linalg.runs import Runs, add_product, add_transposed_product


class Tables(NamedTuple):
    """X = `dense` + a sum of look-ups in the rows of `entries`.

    A look-up has an index with an item for each data row. Reading it is most of a product's memory
    traffic, so it is `narrow` where its table allows. Its row of `places`, the narrow ones first,
    holds where its table begins among the entries, and where its data rows begin in X.
    """

    dense: Runs
    entries: Runs
    narrow: NDArray[np.uint16]
    wide: NDArray[np.uint32]
    places: Ints


@compiled
def add_rows(tables: Tables, own: Floats, scratch: Floats, rows: Floats) -> None:
    """rows += X @ own. `scratch` has an item for each entry."""
    add_product(tables.dense, own, rows)
    fill(scratch, 0.0)
    add_product(tables.entries, own, scratch)
    _gather(tables.narrow, tables.places, scratch, rows)
    _gather(tables.wide, tables.places[len(tables.narrow) :], scratch, rows)


@compiled
def add_columns(tables: Tables, rows: Floats, scratch: Floats, own: Floats) -> None:
    """own += X' @ rows."""
    add_transposed_product(tables.dense, rows, own)
    fill(scratch, 0.0)
    _scatter(tables.narrow, tables.places, rows, scratch)
    _scatter(tables.wide, tables.places[len(tables.narrow) :], rows, scratch)
    add_transposed_product(tables.entries, scratch, own)


@inner
def _gather(index: Any, places: Ints, entries: Floats, rows: Floats) -> None:
    t = 0
    while t < len(index):
        first, table, total = index[t], entries[places[t, 0] :], rows[places[t, 1] :]
        if t + 1 < len(index) and places[t + 1, 1] == places[t, 1]:
            t += 1
            second, other = index[t], entries[places[t, 0] :]
            for i in range(len(first)):
                total[i] += table[first[i]] + other[second[i]]
        else:
            for i in range(len(first)):
                total[i] += table[first[i]]
        t += 1


@inner
def _scatter(index: Any, places: Ints, rows: Floats, entries: Floats) -> None:
    for t in range(len(index)):
        own, table, values = index[t], entries[places[t, 0] :], rows[places[t, 1] :]
        for i in range(len(own)):
            table[own[i]] += values[i]


@compiled
def add_cross(
    order: Ints,
    bounds: Ints,
    weights: Floats,
    ours: tuple[Ints, Ints, Floats],
    other_index: Ints,
    theirs: tuple[Ints, Ints, Floats],
    summed: Floats,
    result: Floats,
) -> None:
    """For each of our entries, sum their weighted rows that look it up; add an outer product."""
    (starts, columns, values), (other_starts, other_columns, other_values) = ours, theirs
    for entry in range(len(bounds) - 1):
        fill(summed, 0.0)
        for place in range(bounds[entry], bounds[entry + 1]):
            i = order[place]
            weight = weights[i]
            for t in range(other_index.shape[1]):
                found = other_index[i, t]
                for e in range(other_starts[found], other_starts[found + 1]):
                    summed[other_columns[e]] += weight * other_values[e]
        for e in range(starts[entry], starts[entry + 1]):
            row, value = result[columns[e]], values[e]
            for c in range(len(summed)):
                row[c] += value * summed[c]
