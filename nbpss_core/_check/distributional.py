"""Theorems 2 and 3 of the paper: sufficient conditions for any family."""

from collections.abc import Sequence

import numpy as np

from nbpss_core._arrays import Bools
from nbpss_core._check import exact_fit
from nbpss_core._check.columns import Columns
from nbpss_core._check.conditions import Condition, direct_condition, hyperparameter_conditions
from nbpss_core._check.submodel import largest_block, rank_conditions
from nbpss_core._check.survey import Survey


def distributional_conditions(surveys: Sequence[Survey]) -> list[Condition]:
    densities = [_integrable(surveys), _bounded(surveys)]
    direct = [_direct(surveys[0], densities[1].holds)] if len(surveys) == 1 else []
    bare = [survey.parameter for survey in surveys if not survey.penalised]
    if bare:
        detail = "the submodel of the theorems needs one in every predictor"
        statement = "there is a penalised effect"
        missing = [Condition("c.3 to c.10", name, statement, None, detail) for name in bare]
        return [*densities, *missing, *direct]
    rows = min(largest_block(survey).rank for survey in surveys)
    priors = [condition for survey in surveys for condition in _prior_conditions(survey, rows)]
    return [*densities, *rank_conditions(surveys, rows), *priors, *direct]


def level_tails(survey: Survey) -> bool:
    """Whether the whole likelihood tends to a positive constant as the intercept runs off."""
    sides = (survey.tails.low, survey.tails.high)
    return any(side.levels_off[survey.rows].all() for side in sides)


def _integrable(surveys: Sequence[Survey]) -> Condition:
    def result(holds: bool | None, detail: str) -> Condition:
        return Condition(
            "c.1", "", "some row's density is integrable over the predictors", holds, detail
        )

    counted = surveys[0].counted
    if len(surveys) == 1 and surveys[0].tails.integrable[counted].any():
        return result(True, f"it is for {surveys[0].tails.integrable[counted].sum():,} row(s)")
    levels = [survey.tails.low.levels_off | survey.tails.high.levels_off for survey in surveys]
    if np.any(levels, axis=0)[counted].all():
        names = [
            s.parameter for s, rows in zip(surveys, levels, strict=True) if rows[counted].any()
        ]
        return result(False, f"each levels off far out in {' or '.join(names)}")
    for survey in surveys:
        if exact_fit.located_response(survey) is not None:
            return result(False, f"its integral over {survey.parameter} is the same at any spread")
    return result(None, "no numerical test for several predictors at once")


def _bounded(surveys: Sequence[Survey]) -> Condition:
    def result(holds: bool | None, detail: str) -> Condition:
        return Condition("c.2", "", "the other densities are bounded", holds, detail)

    first = surveys[0]
    if first.built.structure.specification.family.support == "count":
        return result(True, "they are probabilities")
    if any(exact_fit.located_response(survey) is not None for survey in surveys):
        return result(False, "they grow without bound as the spread shrinks")
    if len(surveys) == 1:
        sides = (first.tails.low, first.tails.high)
        if all((side.integrable | side.levels_off)[first.counted].all() for side in sides):
            return result(True, "none grows far out")
    return result(None, "no numerical test for several predictors at once")


def _prior_conditions(survey: Survey, rows: int) -> list[Condition]:
    """Case a if the largest effect is under selection (Theorem 3), and case b otherwise."""
    largest = largest_block(survey)
    selected = largest in survey.selected
    prior = largest.prior
    assert prior is not None
    names = [f"c.{number}{'a' if selected else 'b'}" for number in range(6, 11)]
    others = [block for block in survey.penalised if block is not largest]
    shapes = sum(min(0.0, p.a) for block, p in survey.unselected.items() if block is not largest)
    left = rows + 2 * prior.a + 2 * shapes
    right = sum(block.rank for block in survey.flat) + len(survey.selected) - selected
    enough = f"n_eps + 2 a_eps + 2 sum(min(0, a)) > r + J{' - 1' if selected else ''}"
    residual = "SSE > 0" if selected else "SSE + 2 b_eps > 0"
    known = not selected and prior.b > 0
    why = "b_eps > 0" if known else "the SSE of the submodel depends on the unknown predictor"
    return [
        *hyperparameter_conditions(survey, others, names),
        Condition(names[3], survey.parameter, enough, left > right, f"{left:g} against {right}"),
        Condition(names[4], survey.parameter, residual, True if known else None, why),
    ]


def _direct(survey: Survey, bounded: bool | None) -> Condition:
    """With one predictor, r rows of full rank and integrable density bound the flat integral.

    Otherwise, short of separation, the integral grows like the r-th power of the penalised
    effects, so that their priors need r moments.
    """
    r = sum(block.rank for block in survey.flat)
    shapes = [block.prior.a for block in survey.blocks if block.prior is not None]
    low, high = survey.pulls
    sides = (survey.tails.low.integrable | low) & (survey.tails.high.integrable | high)
    by_moments = bool(sides[survey.rows].all()) and all(2 * a > r for a in shapes)
    needs = {
        "bounded densities": bounded,
        "weights of at least 1": _whole_weights(survey),
        f"integrable rows of full rank, or a > {r / 2:g} in every variance prior": (
            _determine_flat(survey, survey.tails.integrable) or by_moments
        ),
    }
    return direct_condition(
        survey, "the likelihood has a finite integral over the flat priors", needs
    )


def _whole_weights(survey: Survey) -> bool:
    weights = survey.response.weights
    return weights is None or bool((weights[survey.rows] >= 1).all())


def _determine_flat(survey: Survey, rows: Bools) -> bool:
    columns = Columns(survey.flat_columns.blocks, survey.rows[rows[survey.rows]])
    return len(columns.rows) > 0 and columns.rank() == columns.dimension
