"""The posterior predictive distribution of some rows: an equal mixture over the draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

from nbpss_core._arrays import Bools, Floats, Ints
from nbpss_core._build.specification import Specification
from nbpss_core._compare.integration import Integrals, integrate
from nbpss_core._compare.rows import CountedRows
from nbpss_core._likelihood.eager import log_density
from nbpss_core._likelihood.response import Response
from nbpss_core._plugin.family import Family
from nbpss_core._results.predictors import predictor_chunks

if TYPE_CHECKING:
    from nbpss_core._results.fit import Fit

_NUMBERS_AT_ONCE = 2**16
_ROWS_INTEGRATED_AT_ONCE = 64


@attrs.frozen(eq=False)
class Predictive:
    """`eta` is parameters by rows by draws."""

    specification: Specification
    response: Response
    eta: Floats

    def __len__(self) -> int:
        return len(self.response.y)

    def take(self, rows: slice | Bools) -> Predictive:
        return Predictive(self.specification, self.response.take(rows), self.eta[:, rows])

    def observed(self) -> Floats:
        """The log-density of each row's response, as rows by draws."""
        return np.vstack(list(self._by_draw(np.arange(len(self)), self.response.y)))

    def log_density(self, rows: Ints, y: Floats) -> Floats:
        """The mixture's log-density for row `rows[i]` at `y[i]`."""
        return np.concatenate([log_mean_exp(logs) for logs in self._by_draw(rows, y)])

    def integrals(self, spread: float) -> Integrals | None:
        """None if the mass of some row cannot be found."""
        pieces = []
        for start in range(0, len(self), _ROWS_INTEGRATED_AT_ONCE):
            few = self.take(slice(start, start + _ROWS_INTEGRATED_AT_ONCE))
            support = self.specification.family.support
            found = integrate(few.log_density, few.response.y, support, spread)
            if found is None:
                return None
            pieces.append(attrs.astuple(found))
        return Integrals(*np.hstack(pieces))

    def _by_draw(self, rows: Ints, y: Floats) -> Iterator[Floats]:
        draws = self.eta.shape[2]
        step = max(1, _NUMBERS_AT_ONCE // draws)
        for start in range(0, len(rows), step):
            few = rows[start : start + step]
            yield log_density(
                self.specification.family,
                self.specification.links,
                np.repeat(y[start : start + step], draws, axis=0),
                {name: np.repeat(known[few], draws) for name, known in self.response.known.items()},
                [predictor[few].ravel() for predictor in self.eta],
            ).reshape(-1, draws)


def predictive_chunks(fit: Fit, rows: CountedRows, draws: int | None) -> Iterator[Predictive]:
    """The rows in order, a bounded number at a time, with at most `draws` evenly spaced draws."""
    for span, eta in predictor_chunks(fit, rows.data, draws=draws):
        by_row = np.ascontiguousarray(eta.transpose(0, 2, 1))
        yield Predictive(fit._structure.specification, rows.response.take(span), by_row)


def log_mean_exp(logs: Floats) -> Floats:
    """Along the last axis."""
    top = logs.max(axis=-1)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top[..., None]).mean(axis=-1))


def censored_rows(family: Family, response: Response) -> Bools:
    marks = family.censored(response.known) if hasattr(family, "censored") else False
    return np.broadcast_to(np.asarray(marks, dtype=bool), len(response.y))
