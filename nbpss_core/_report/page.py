"""Putting the report together."""

from __future__ import annotations

from importlib import metadata
from typing import TYPE_CHECKING, Any

import attrs
import jinja2
import pandas as pd

from nbpss_core import plots
from nbpss_core._build.structure import INTERCEPT
from nbpss_core._files import PathLike, atomic_path
from nbpss_core._report.cell_text import number, prior_frame, text_table
from nbpss_core._report.pictures import Picture, picture
from nbpss_core._report.sections import LEVEL, THRESHOLD, sections
from nbpss_core._results.has_record import HasRecord
from nbpss_core._results.selected_models import top_models, whole_model
from nbpss_core._results.tables import acceptance_table, variance_table
from nbpss_core.plots._inclusion import effect_name, inclusion_size

if TYPE_CHECKING:
    from nbpss_core._results.record import FitRecord

_UNDECIDED = (0.25, 0.75)
_SLOWEST, _TRACE_SIZE = 2, (5.3, 2.1)
_MODELS = 5
_NAMES = ["parameter", "term", "component"]


def write_report(fit: FitRecord, path: PathLike) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(_render(fit), encoding="utf-8", errors="replace")


def _render(fit: FitRecord) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nbpss_core", "_report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    inclusion, variances = fit.inclusion, variance_table(fit.structure, fit.draws, LEVEL)
    return environment.get_template("page.html.jinja").render(
        specification=fit.structure.specification,
        family=_family(fit.structure.specification.family),
        sampling=fit.sampling,
        rows=len(fit.data),
        formulas=whole_model(fit.structure).formulas,
        criteria=fit.criteria,
        version=_version(),
        threshold=THRESHOLD,
        undecided=_UNDECIDED,
        notes=fit.notes,
        problems=fit.convergence_warnings,
        extremes=_extremes(inclusion),
        selected=_selected(fit, inclusion),
        inclusion=text_table(inclusion, inclusion["probability"] >= THRESHOLD),
        inclusion_picture=_inclusion_picture(fit, inclusion),
        models=text_table(_top_models(fit)),
        sections=sections(fit),
        residuals=picture(
            lambda ax: plots.residual_qq(HasRecord(fit), level=LEVEL, ax=ax), (3.6, 3.3)
        ),
        traces=_traces(fit, inclusion, variances),
        variances=text_table(variances.drop(columns="mcse")),
        acceptance=text_table(acceptance_table(fit.draws)),
        priors=text_table(prior_frame(fit)),
    )


def _family(family: Any) -> str:
    """Its name with its options, such as the level of a quantile."""
    fields = attrs.fields(type(family)) if attrs.has(type(family)) else ()
    options = {field.alias: getattr(family, field.name) for field in fields if field.repr}
    given = ", ".join(f"{name} = {value}" for name, value in options.items() if value is not None)
    return f"{family.name} ({given})" if given else str(family.name)


def _version() -> str:
    try:
        return metadata.version("nbpss")
    except metadata.PackageNotFoundError:
        return ""


def _extremes(inclusion: pd.DataFrame) -> dict[str, float]:
    """The worst diagnostics of the inclusion probabilities, as far as they exist."""
    worst = inclusion[["rhat", "ess", "mcse"]].astype(float)
    found = {"rhat": worst["rhat"].max(), "ess": worst["ess"].min(), "mcse": worst["mcse"].max()}
    return {name: value for name, value in found.items() if pd.notna(value)}


def _selected(fit: FitRecord, inclusion: pd.DataFrame) -> list[dict[str, Any]]:
    """For each parameter: its selected effects, the near misses, and those that are always in."""
    structure, found = fit.structure, []
    probabilities = dict(zip(structure.selected, inclusion["probability"], strict=True))
    for parameter in structure.specification.predictors:
        parts = [p for p in structure.parts if p.parameter == parameter and p.source is not None]
        keys = [(part.term, part.component) for part in parts]
        named = [
            (effect_name(*key, keys), probabilities.get(p))
            for key, p in zip(keys, parts, strict=True)
        ]
        judged = sorted(((n, p) for n, p in named if p is not None), key=lambda entry: -entry[1])
        found.append(
            {
                "parameter": parameter,
                "candidates": len(judged),
                "chosen": [(name, p) for name, p in judged if p >= THRESHOLD],
                "near": [(name, p) for name, p in judged if _UNDECIDED[0] <= p < THRESHOLD],
                "fixed": [name for name, p in named if p is None],
            }
        )
    return found


def _inclusion_picture(fit: FitRecord, inclusion: pd.DataFrame) -> Picture | None:
    if inclusion.empty:
        return None
    width, height = inclusion_size([inclusion])
    return picture(lambda ax: plots.inclusion(HasRecord(fit), ax=ax), (max(width, 6.0), height))


def _top_models(fit: FitRecord) -> pd.DataFrame:
    """Each model by how it differs from the selection, which stays short among many effects."""
    structure, models = fit.structure, top_models(fit.structure, fit.draws, _MODELS)
    probabilities = zip(structure.selected, fit.inclusion["probability"], strict=True)
    chosen = [part.label for part, probability in probabilities if probability >= THRESHOLD]
    added = [[label for label in model if label not in chosen] for model in models["effects"]]
    removed = [[label for label in chosen if label not in model] for model in models["effects"]]
    return models[["probability", "size"]].assign(
        adds=["; ".join(labels) or "nothing" for labels in added],
        drops=["; ".join(labels) or "nothing" for labels in removed],
    )


def _traces(fit: FitRecord, inclusion: pd.DataFrame, variances: pd.DataFrame) -> list[Picture]:
    """The series with the fewest effective draws, and the intercepts."""
    unsettled = inclusion[inclusion["probability"].between(0.02, 0.98)]
    wanted = [
        (*names, quantity)
        for table, quantity in ((unsettled, "inclusion"), (variances, "tau2"))
        for names in table.sort_values("ess")[_NAMES].head(_SLOWEST).to_numpy()
    ]
    parameters = fit.structure.specification.predictors
    wanted += [(name, INTERCEPT, INTERCEPT, "coefficient") for name in parameters]
    return [_trace(fit, *names) for names in wanted]


def _trace(fit: FitRecord, parameter: str, term: str, component: str, quantity: str) -> Picture:
    return picture(
        lambda ax: plots.trace(
            HasRecord(fit), parameter, term, component=component, quantity=quantity, ax=ax
        ),
        _TRACE_SIZE,
    )
