"""Which rows are held out together."""

import numbers
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from nbpss_core._arrays import Floats, Ints
from nbpss_core._build.specification import Specification
from nbpss_core._compare.rows import counted_rows
from nbpss_core._errors import InputError
from nbpss_core._inputs.complete_rows import used_rows
from nbpss_core._inputs.table import Table


@attrs.frozen(eq=False)
class Folds:
    """Row i of `data` is in the fold `labels[codes[i]]`. A row of weight zero has code -1."""

    specification: Specification
    data: Table
    weights: Floats
    codes: Ints
    labels: Sequence[str]
    notes: Sequence[str]

    def without(self, fold: int) -> tuple[Specification, Table]:
        """The model and data in which a fold has weight zero.

        Its covariates stay, so every fold has the full model's knots, levels and prior. A level,
        group or range that only this fold holds is then predicted from that prior.
        """
        column = _unused_name("weight", self.data)
        frame = self.data.to_frame().assign(**{column: self.weights * (self.codes != fold)})
        return attrs.evolve(self.specification, weights=column), Table(frame)


def make_folds(specification: Specification, table: Table, folds: Any, seed: int) -> Folds:
    by_column = isinstance(folds, str)
    if not by_column and (not isinstance(folds, numbers.Integral) or folds < 2):
        raise InputError(
            f"folds must be a whole number of at least 2 or the name of a column, not {folds!r}."
        )
    columns = list(dict.fromkeys([*specification.columns, *([folds] if by_column else [])]))
    used, notes = used_rows(table, columns, specification.missing)
    rows = counted_rows(specification, used)
    if by_column:
        labels, counted_codes = rows.data.levels(folds)
        if len(labels) < 2:
            raise InputError(
                f"The column {folds!r} must assign at least 2 folds, not {len(labels)}."
            )
    elif folds > len(rows.data):
        raise InputError(f"{len(rows.data):,} rows cannot fill {folds:,} folds. Use fewer folds.")
    else:
        labels = [str(fold + 1) for fold in range(folds)]
        counted_codes = np.random.default_rng(seed).permutation(len(rows.data)) % folds
    codes, weights = np.full(len(used), -1), np.zeros(len(used))
    codes[rows.positions], weights[rows.positions] = counted_codes, rows.weights
    return Folds(specification, used, weights, codes, labels, notes)


def _unused_name(name: str, taken: Table) -> str:
    return _unused_name(f"{name}_", taken) if name in taken else name
