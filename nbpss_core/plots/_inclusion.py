"""Inclusion probabilities: of a fit by parameter, and over a grid of priors."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from nbpss_core._errors import InputError
from nbpss_core.plots import _intervals as intervals
from nbpss_core.plots import _style as style
from nbpss_core.plots._arguments import Fits, checked_threshold, choice, named_fits, parameters_of

# From one parameter's column of bars to the next, in units of probability.
_PITCH = 1.42
_THICKNESS = 0.72
_NOT_SELECTED = "#A6A6A6"
_GRID_COLUMNS = ("alpha", "c", "parameter", "term", "component", "probability")


def inclusion(
    fit: Fits, parameter: str | None = None, *, threshold: float = 0.5, ax: Axes | None = None
) -> Axes:
    """A bar for each inclusion probability: effects in rows, and parameters in columns."""
    fits, threshold = named_fits(fit), checked_threshold(threshold)
    wanted = parameters_of(fits, parameter)
    tables = [one.inclusion for one in fits.values()]
    tables = [table[table["parameter"].isin(wanted)] for table in tables]
    columns = [name for name in wanted if any((t["parameter"] == name).any() for t in tables)]
    if not columns:
        where = "" if parameter is None else f" of {parameter}"
        raise InputError(f"No effect{where} is under selection. Use plots.effects instead.")
    rows = _rows(key for table in tables for key in _keys(table))
    ax = style.axes(ax, inclusion_size(tables))
    for k, (table, dodge) in enumerate(zip(tables, intervals.dodges(len(fits), 0.8), strict=True)):
        y = np.array([rows.index(key) for key in _keys(table)]) + dodge
        left = np.array([columns.index(name) for name in table["parameter"]]) * _PITCH
        _draw_bars(ax, table["probability"], left, y, threshold, k, len(fits))
    _label_columns(ax, columns, threshold)
    intervals.name_rows(ax, [effect_name(*key, rows) for key in rows])
    if any(fits):
        entries = [(Patch(color=style.colour(k)), style.literal(n)) for k, n in enumerate(fits)]
        style.legend_beside(ax, entries)
    return ax


def sensitivity(
    table: pd.DataFrame,
    parameter: str | None = None,
    *,
    threshold: float = 0.5,
    ax: Axes | None = None,
) -> Axes:
    """The result of priors.sensitivity as a shaded table, bold from `threshold` upwards."""
    if not isinstance(table, pd.DataFrame) or not set(_GRID_COLUMNS) <= set(table) or table.empty:
        raise InputError("Give the table that nbpss_core.priors.sensitivity returns.")
    threshold = checked_threshold(threshold)
    if parameter is not None:
        table = table[table["parameter"] == choice("parameter", parameter, table["parameter"])]
    keys = ["parameter", "term", "component"]
    order = pd.MultiIndex.from_frame(table[keys].drop_duplicates())
    cells = table.pivot(index=keys, columns=["alpha", "c"], values="probability")
    cells = cells.reindex(order).sort_index(axis=1)
    rows = _rows(_keys(table))
    several = table["parameter"].nunique() > 1
    names = [f"{key[0]}: " * several + effect_name(key[1], key[2], rows) for key in order]

    size = (intervals.names_width(names) + 0.5 * cells.shape[1] + 0.3, 1.0 + 0.24 * len(cells))
    ax = style.axes(ax, size)
    across, down = (np.arange(count + 1) - 0.5 for count in cells.shape[::-1])
    values = cells.to_numpy()
    ax.pcolormesh(across, down, values, cmap="Blues", vmin=0, vmax=1.1, edgecolors="white", lw=0.5)
    for i, j in np.argwhere(np.isfinite(values)):
        p = values[i, j]
        look: dict[str, Any] = {
            "color": "white" if p > 0.66 else "black",
            "weight": _weight(p, threshold),
        }
        ax.text(j, i, f"{p:.2f}", ha="center", va="center_baseline", size="small", **look)
    _label_priors(ax, cells.columns.to_frame(index=False))
    intervals.name_rows(ax, names)
    return ax


def inclusion_size(tables: Sequence[pd.DataFrame]) -> tuple[float, float]:
    """The inches that the inclusion tables of some fits need to be legible."""
    rows = _rows(key for table in tables for key in _keys(table))
    columns = len({name for table in tables for name in table["parameter"]})
    names = intervals.names_width(effect_name(*key, rows) for key in rows)
    height = 0.8 + len(rows) * intervals.ROW_HEIGHT * (1 + 0.6 * (len(tables) - 1))
    return names + max(3.0, 1.6 * columns) + 1.2 * (len(tables) > 1), height


def effect_name(term: str, component: str, rows: Iterable[tuple[str, str]]) -> str:
    """The term, with its component unless that goes without saying."""
    alone = all(other == component for name, other in rows if name == term)
    return term if alone and component in ("linear", "factor") else f"{term} ({component})"


def _keys(table: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(table["term"], table["component"], strict=True))


def _rows(keys: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    """Each effect once, with the components of a term side by side."""
    by_term: dict[str, dict[str, None]] = {}
    for term, component in keys:
        by_term.setdefault(term, {})[component] = None
    return [(term, component) for term, components in by_term.items() for component in components]


def _weight(probability: float, threshold: float) -> str:
    return "bold" if probability >= threshold else "normal"


def _draw_bars(
    ax: Axes,
    probabilities: pd.Series,
    left: np.ndarray,
    y: np.ndarray,
    threshold: float,
    position: int,
    count: int,
) -> None:
    height, own = _THICKNESS / count, style.colour(position)
    colours = [own if p >= threshold or count > 1 else _NOT_SELECTED for p in probabilities]
    ax.barh(y, 1.0, height, left, color="#F0F0F0", linewidth=0)
    ax.barh(y, probabilities, height, left, color=colours, linewidth=0)
    for p, start, row in zip(probabilities, left, y, strict=True):
        look: dict[str, Any] = {"size": "small", "weight": _weight(p, threshold)}
        ax.text(start + 1.03, row, f"{p:.2f}", va="center_baseline", **look)


def _label_columns(ax: Axes, columns: list[str], threshold: float) -> None:
    starts, upright = np.arange(len(columns)) * _PITCH, ax.get_xaxis_transform()
    for start, name in zip(starts, columns, strict=True):
        ax.text(start + 0.5, 1, style.literal(name), transform=upright, ha="center", va="bottom")
        ax.axvline(start + threshold, color="#333333", linewidth=0.6, linestyle=(0, (3, 2)))
    ax.hlines(starts * 0, starts, starts + 1, "black", lw=0.8, transform=upright, clip_on=False)
    ax.spines["bottom"].set_visible(False)
    ax.set_xticks(np.add.outer(starts, [0, 0.5, 1]).ravel(), ["0", "0.5", "1"] * len(columns))
    ax.set_xlim(-0.03, starts[-1] + (1.3 if len(columns) > 1 else 1.16))
    ax.set_xlabel("Posterior inclusion probability")


def _label_priors(ax: Axes, priors: pd.DataFrame) -> None:
    """c under each column, and alpha over each group of columns."""
    ax.set_xticks(range(len(priors)), [f"{c:g}" for c in priors["c"]])
    ax.tick_params(axis="x", length=0)
    ax.spines["bottom"].set_visible(False)
    ax.set_xlabel("$c$")
    for alpha, group in priors.groupby("alpha"):
        places, upright = group.index.to_numpy(), ax.get_xaxis_transform()
        heading = f"\N{GREEK SMALL LETTER ALPHA} = {alpha:g}"
        ax.text(places.mean(), 1, heading, transform=upright, ha="center", va="bottom")
        if places[0]:
            ax.axvline(places[0] - 0.5, color="white", linewidth=5)
