"""Tables and plots of the simulation study. Monte Carlo standard errors are in brackets."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from studies.running import Record
from studies.simulation_model import RESPONSES

DEFAULT_PRIOR = (0.1, 0.1)
_DATA_SET = ["response", "rows", "sparsity", "correlation", "spatial", "replication"]
_MEASURES = ["TPR", "FPR", "accuracy", "log score ratio"]


def summarise(records: list[Record]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each fit with selection, and a row for each of their effects."""
    frame = pd.DataFrame(records)
    oracle = frame[frame["fit"] == "oracle"].set_index(_DATA_SET)["score"].rename("oracle")
    fits = frame[frame["fit"] != "oracle"].join(oracle, on=_DATA_SET)
    fits["size"] = [
        "larger" if n == RESPONSES[r][1][1] else "smaller"
        for r, n in zip(fits["response"], fits["rows"], strict=True)
    ]
    fits["default"] = (fits["alpha"] == DEFAULT_PRIOR[0]) & (fits["c"] == DEFAULT_PRIOR[1])
    effects = fits.explode("effects")
    effects[["parameter", "kind", "component", "probability"]] = effects.pop("effects").tolist()
    straight = (effects["kind"] == "f1") & (effects["component"] == "nonlinear")
    effects["present"] = (effects["kind"] != "noise") & ~straight
    effects["selected"] = effects["probability"].astype(float) >= 0.5
    fits["TPR"] = effects["selected"][effects["present"]].groupby(level=0).mean()
    fits["FPR"] = effects["selected"][~effects["present"]].groupby(level=0).mean()
    fits["accuracy"] = (effects["selected"] == effects["present"]).groupby(level=0).mean()
    fits["log score ratio"] = fits["score"] / fits["oracle"]
    return fits.drop(columns="effects"), effects


def _with_error(values: pd.Series) -> str:
    return "{mean:.3f} ({sem:.3f})".format(**values.agg(["mean", "sem"]))


def _by(fits: pd.DataFrame, keys: list[str], measures: list[str] = _MEASURES) -> pd.DataFrame:
    groups = fits.groupby(keys)
    return groups.size().to_frame("data sets").join(groups[measures].agg(_with_error)).reset_index()


def _against_default(fits: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """The measures of other fits, less those of the default fit to the same data."""
    default = fits[fits["default"] & (fits["fit"] == "kernel")].set_index(_DATA_SET)[_MEASURES]
    base = others[_DATA_SET].join(default, on=_DATA_SET)[_MEASURES]
    return others.assign(**{name: others[name] - base[name] for name in _MEASURES})


def tables(fits: pd.DataFrame, effects: pd.DataFrame) -> dict[str, pd.DataFrame]:
    kernel = fits[fits["default"] & (fits["fit"] == "kernel")]
    data = fits[fits["fit"] == "data"]
    larger = effects[effects["default"] & (effects["size"] == "larger")]
    by_kind = larger.pivot_table("selected", ["kind", "component"], ["fit", "correlation"]).round(2)
    by_kind.columns = by_kind.columns.map("{0[0]}, correlation {0[1]}".format)
    return {
        "Default prior and constraint": _by(kernel, ["response", "rows"]),
        "By design, at the larger size": _by(
            kernel[kernel["size"] == "larger"], ["sparsity", "correlation", "spatial"]
        ),
        "By response and correlation, at the larger size": _by(
            fits[fits["default"] & (fits["size"] == "larger")], ["response", "correlation", "fit"]
        ),
        "Share selected at the larger size": by_kind.reset_index(),
        'With constraint="data"': _by(data, ["response", "rows"]),
        'Change with constraint="data"': _by(_against_default(fits, data), ["size", "correlation"]),
        "Change with other alpha and c": _by(
            _against_default(fits, fits[~fits["default"]]), ["alpha", "c"]
        ),
    }


def plot(fits: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    panels = figure.subplots(1, len(_MEASURES), sharey=True)
    default = fits[fits["default"]]
    for shift, constraint in ((-0.15, "kernel"), (0.15, "data")):
        groups = default[default["fit"] == constraint].groupby(["response", "rows"])
        labels = [f"{response}, n = {rows}" for response, rows in groups.size().index.tolist()]
        places = [place + shift for place in range(len(labels))]
        for axes, measure in zip(panels, _MEASURES, strict=True):
            mean, error = groups[measure].mean(), 2 * groups[measure].sem()
            axes.errorbar(mean, places, xerr=error, fmt="o", markersize=4, label=constraint)
            axes.set(xlabel=measure, yticks=range(len(labels)), yticklabels=labels)
            axes.grid(axis="x", color="0.9")
    panels[0].invert_yaxis()
    panels[2].axvline(0.95, color="0.3", linewidth=0.8)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    figure.savefig(path, dpi=130)
