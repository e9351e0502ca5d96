"""Predictors that can reproduce a continuous response, so that its spread may shrink to nothing."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from nbpss_core._arrays import Floats
from nbpss_core._check.columns import MOST_COLUMNS, ROUNDING, Columns, indicated_columns, smallest
from nbpss_core._check.survey import Survey
from nbpss_core._check.tails import grows_without_bound
from nbpss_core._data.design import as_design
from nbpss_core._data.target import TargetBlock

_SAMPLED_ROWS = 1_200


def located_response(survey: Survey) -> Floats | None:
    """The response, if the likelihood has no bound once the predictor equals it."""
    specification, target = survey.built.structure.specification, survey.built.target
    family = specification.family
    if family.support == "count" or specification.links[survey.parameter] != "identity":
        return None
    y = survey.response.y.reshape(len(survey.counted), -1)[:, family.parameters[survey.k].response]
    eta = target.offsets.copy()
    eta[survey.k] = y
    others = (k for k in range(len(eta)) if k != survey.k)
    unbounded = any(grows_without_bound(target.likelihood, eta, k, survey.counted) for k in others)
    return y if unbounded else None


def reproducing_blocks(
    survey: Survey, y: Floats, blocks: Sequence[TargetBlock]
) -> list[TargetBlock]:
    """Those of the blocks that combine to the response without error; none if they cannot."""
    response = _as_block(survey, y)
    for found in Columns([*blocks, response], survey.rows).dependent_sets():
        if response in found:
            return found[:-1] or survey.blocks[:1]
    return []


def leaves_residuals(survey: Survey, y: Floats) -> bool | None:
    """Whether the least sum of squares of the whole predictor is positive; None if unknown."""
    for block in survey.blocks:
        levels = indicated_columns(block, survey.rows)
        if levels is not None and not block.constraints.shape[0] and np.bincount(levels).max() == 1:
            return False
    if len(smallest(survey.blocks)) == len(survey.blocks):
        return not reproducing_blocks(survey, y, survey.blocks)
    return True if _residuals_in_a_sample(survey, y) else None


def _residuals_in_a_sample(survey: Survey, y: Floats) -> bool:
    """Look in the fullest groups of the largest block, whose rows touch few columns."""
    groups = max(survey.blocks, key=lambda block: block.size).design.index[survey.rows]
    rows = survey.rows[np.lexsort((groups, -np.bincount(groups)[groups]))[:_SAMPLED_ROWS]]
    matrix = Columns(survey.blocks, rows).matrix(rows)
    touched = np.unique(matrix.indices)
    if len(touched) > MOST_COLUMNS:
        return False
    dense, wanted = matrix[:, touched].toarray(), _centred(survey, y)[rows]
    residuals = wanted - dense @ np.linalg.lstsq(dense, wanted, rcond=None)[0]
    return bool(np.linalg.norm(residuals) > ROUNDING * np.linalg.norm(wanted))


def _centred(survey: Survey, y: Floats) -> Floats:
    rest = y - survey.built.target.offsets[survey.k]
    rest -= rest[survey.rows].mean()
    only_rounding = np.abs(rest[survey.rows]).max() < ROUNDING * np.ptp(y[survey.rows])
    return np.zeros_like(rest) if only_rounding else rest


def _as_block(survey: Survey, y: Floats) -> TargetBlock:
    design = as_design(_centred(survey, y))
    return attrs.evolve(survey.blocks[0], design=design, constraints=sparse.csr_array((0, 1)))
