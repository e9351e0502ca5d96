"""The report's section on each parameter: a picture of each term, and the coefficients."""

from __future__ import annotations

import functools

import attrs
import pandas as pd

from nbpss_core._build.structure import PlacedBlock
from nbpss_core._report.cell_text import TextTable, text_table
from nbpss_core._report.pictures import Picture, picture
from nbpss_core._results.effect_tables import find_parts, piece_of
from nbpss_core._results.has_record import HasRecord
from nbpss_core._results.record import FitRecord
from nbpss_core._results.tables import coefficient_table
from nbpss_core.plots import effect
from nbpss_core.plots._estimate import held_boundaries
from nbpss_core.plots._forest import draw_forest, forest_size
from nbpss_core.plots._terms import is_kept, term_probabilities

THRESHOLD, LEVEL = 0.5, 0.95
_PANEL = (3.5, 2.7)
_MOST_IN_FOREST = 12
_COLUMNS = ["coefficient", "mean", "sd", "lower", "upper", "ess", "rhat"]


@attrs.frozen
class Panel:
    """A term with the inclusion probability of each component; None if not under selection."""

    term: str
    components: dict[str, float | None]
    picture: Picture
    note: str


@attrs.frozen
class Section:
    parameter: str
    link: str
    kept: list[Panel]
    dropped: list[Panel]
    forest: Picture | None
    coefficients: TextTable


def sections(fit: FitRecord) -> list[Section]:
    coefficients = coefficient_table(fit.structure, fit.draws, LEVEL)
    return [_section(fit, name, coefficients) for name in fit.structure.specification.predictors]


def _section(fit: FitRecord, parameter: str, coefficients: pd.DataFrame) -> Section:
    kept: list[Panel] = []
    dropped: list[Panel] = []
    in_forest = []
    for (owner, term), components in term_probabilities(fit).items():
        if owner != parameter:
            continue
        parts = find_parts(fit.structure, parameter, term)
        if all(map(_fits_in_forest, parts)):
            in_forest.append(term)
        else:
            (kept if is_kept(components, THRESHOLD) else dropped).append(
                _panel(fit, parts, components)
            )
    own = coefficients[coefficients["parameter"] == parameter]
    forest = None
    if in_forest:
        draw = functools.partial(
            draw_forest,
            fits={"": fit},
            coefficients={"": own},
            parameter=parameter,
            terms=in_forest,
            standardised=True,
            level=LEVEL,
        )
        forest = picture(
            draw, forest_size(list(own["coefficient"][own["term"].isin(in_forest)]), 1)
        )
    link = fit.structure.specification.links[parameter]
    return Section(parameter, link, kept, dropped, forest, text_table(own[_COLUMNS]))


def _fits_in_forest(part: PlacedBlock) -> bool:
    """Whether a few coefficients say all that there is to say about the effect."""
    report = part.block.report
    plain = part.component in ("linear", "factor")
    return plain and report is not None and len(report.labels) <= _MOST_IN_FOREST


def _panel(fit: FitRecord, parts: list[PlacedBlock], components: dict[str, float | None]) -> Panel:
    parameter, term = parts[0].parameter, parts[0].term
    drawn = picture(lambda ax: effect(HasRecord(fit), parameter, term, level=LEVEL, ax=ax), _PANEL)
    columns = piece_of(fit.structure, parts[0])[0].columns
    unmapped = "spatial" in components and not held_boundaries(fit.structure, parts, columns)
    return Panel(
        term, components, drawn, "No map: the graph has no boundaries." if unmapped else ""
    )
