"""What the argument `of` names: a number for each row and draw, from the family's values."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs

from nbpss_core._arrays import Floats
from nbpss_core._errors import InputError, unknown_name
from nbpss_core._plugin.options import is_number
from nbpss_core._results.checked_numbers import probability
from nbpss_core._results.prediction import _by_response as by_response
from nbpss_core._results.prediction import _expected as expected
from nbpss_core._results.predictors import FamilyValues
from nbpss_core._results.simulation import _invertible as invertible
from nbpss_core._results.simulation import quantile_finder

if TYPE_CHECKING:
    from nbpss_core._results.record import FitRecord

_QUANTILE = re.compile(r"q?(0?\.\d+)(?:_(.+))?", re.DOTALL)
_COST_OF_INVERTING, _COST_OF_SIMULATING = 40, 4_000


@attrs.frozen
class Quantity:
    """`cost` is the work for one row and draw, in multiples of that for a mean."""

    label: str
    evaluate: Callable[[FamilyValues], Floats]
    cost: int = 1


def find_quantity(fit: FitRecord, of: Any) -> Quantity:
    """The names are those of the columns of a prediction."""
    specification = fit.structure.specification
    if is_number(of):
        return _quantile(fit, of, None)
    known = {}
    if hasattr(specification.family, "mean"):
        for j, name in enumerate(by_response("mean", specification)):
            known[name] = _mean(fit, j)
    for name in specification.predictors:
        known[f"{name}_parameter" if name in known else name] = _parameter(name)
    if isinstance(of, str) and of in known:
        return known[of]
    if isinstance(of, str) and (match := _QUANTILE.fullmatch(of)):
        return _quantile(fit, float(match[1]), match[2])
    hint = unknown_name("quantity", of, known)
    raise InputError(f"{hint} `of` also takes the level of a quantile, such as 0.5.")


def _parameter(name: str) -> Quantity:
    return Quantity(name, lambda values: values[name])


def _mean(fit: FitRecord, j: int) -> Quantity:
    specification = fit.structure.specification
    label = f"mean of {specification.response[j]}"
    return Quantity(label, lambda values: expected(specification, values)[j])


def _quantile(fit: FitRecord, level: Any, response: str | None) -> Quantity:
    specification = fit.structure.specification
    level, responses = probability("The level of a quantile", level), specification.response
    if response not in responses and (response is not None or len(responses) > 1):
        raise InputError(f"Say whose quantile is meant, as in of='q{level}_{responses[0]}'.")
    j, find = responses.index(response or responses[0]), quantile_finder(fit, [level])

    def evaluate(values: FamilyValues) -> Floats:
        # Each draw is a distribution of its own, where a prediction mixes them.
        shape = next(iter(values.values())).shape
        return find(values.each(lambda array: array.reshape(-1, 1)))[j].reshape(shape)

    cost = _COST_OF_INVERTING if invertible(specification.family) else _COST_OF_SIMULATING
    return Quantity(f"{100 * level:g}% quantile of {responses[j]}", evaluate, cost)
