"""The forest plot of linear effects and factors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nbpss_core._errors import InputError
from nbpss_core._results.effect_tables import part_designs
from nbpss_core._results.record import FitRecord
from nbpss_core._results.tables import coefficient_table
from nbpss_core.plots import _intervals as intervals
from nbpss_core.plots import _style as style
from nbpss_core.plots._arguments import Fits, choice, named_fits, parameters_of
from nbpss_core.plots._covariates import predictor_name


def forest(
    fit: Fits,
    parameter: str,
    *,
    terms: str | Sequence[str] | None = None,
    standardised: bool = False,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The rows of Fit.coefficients for one parameter, without its intercept.

    `terms` chooses among them. With `standardised`, slopes are per standard deviation of their
    covariate, so that their sizes can be compared; contrasts of two values stay as they are.
    """
    fits = named_fits(fit)
    parameters_of(fits, parameter)
    tables = {
        name: coefficient_table(one.structure, one.draws, level) for name, one in fits.items()
    }
    return draw_forest(ax, fits, tables, parameter, terms, standardised, level)


def draw_forest(
    ax: Axes | None,
    fits: dict[str, FitRecord],
    coefficients: dict[str, pd.DataFrame],
    parameter: str,
    terms: str | Sequence[str] | None,
    standardised: bool,
    level: float,
) -> Axes:
    tables = [
        table[(table["parameter"] == parameter) & (table["component"] != "intercept")]
        for table in coefficients.values()
    ]
    known = [term for table in tables for term in table["term"]]
    if terms is not None:
        wanted = [terms] if isinstance(terms, str) else terms
        known = [choice(f"term of {parameter} with coefficients:", t, known) for t in wanted]
    if not known:
        raise InputError(f"{parameter} has no linear effects or factors to show. Use plots.effect.")
    tables = [
        _rows(one, table[table["term"].isin(known)], standardised)
        for one, table in zip(fits.values(), tables, strict=True)
    ]
    structures = (one.structure for one in fits.values())
    scales = {predictor_name(s, parameter) for s in structures if parameter in s.scales}
    if len(scales) > 1:
        raise InputError(f"The fits have different links for {parameter}. Plot each on its own.")

    rows = {key for table in tables for key in table.index}
    ax = style.axes(ax, forest_size([key[-1] for key in rows], len(fits)))
    points = intervals.draw_named(ax, tables, [style.colour(k) for k in range(len(fits))])
    unit = " (slopes per SD)" if any((table["unit"] != 1).any() for table in tables) else ""
    ax.set_xlabel(f"Effect on {scales.pop()}{unit}, {style.percent(level)} interval")
    if any(fits):
        style.legend_beside(ax, list(zip(points, map(style.literal, fits), strict=True)))
    return ax


def forest_size(names: Sequence[str], fits: int) -> tuple[float, float]:
    height = 0.8 + len(names) * intervals.ROW_HEIGHT * (1 + 0.4 * (fits - 1))
    return intervals.names_width(names) + 4.2 + 1.2 * (fits > 1), height


def _rows(fit: FitRecord, table: pd.DataFrame, standardised: bool) -> pd.DataFrame:
    keys = zip(table["parameter"], table["term"], table["component"], strict=True)
    units = np.array([_spread(fit, key) if standardised else 1.0 for key in keys])
    values = table[["mean", "lower", "upper"]].mul(units, axis=0).assign(unit=units)
    return values.set_axis(pd.MultiIndex.from_frame(table[["term", "component", "coefficient"]]))


def _spread(fit: FitRecord, key: tuple[str, str, str]) -> float:
    """The standard deviation of what a lone slope multiplies, and 1 for other coefficients."""
    part = next(p for p in fit.structure.parts if (p.parameter, p.term, p.component) == key)
    if part.block.report is None or part.block.report.matrix.shape != (1, 1):
        return 1.0
    (design,) = part_designs(fit.structure, [part], fit.counted_data)
    coded = design.basis.toarray()[:, 0]
    if len(np.unique(coded)) <= 2:
        return 1.0
    return float(coded[design.index].std(ddof=1) / abs(part.block.report.matrix[0, 0]))
