"""The moves of a part of small blocks, compiled whole.

Each makes a proposal in `Work`, and returns the terms of its ratio. `commit` makes it the state.
Apart from the part's own prior, the log posterior is the log-likelihood plus a *rest*: the prior of
the followers, and what carrying a mean adds. The local quadratic stands for the two together.
"""

import math
from typing import NamedTuple

from nbpss_core._arrays import Bools, Floats, Ints
from nbpss_core._compiled import compiled, inner
from nbpss_core._linalg import packed
from nbpss_core._linalg.foreign import LOWER, TRANSPOSED, Call, dsyrk, invoke
from nbpss_core._linalg.lookups import Tables, add_columns, add_rows
from nbpss_core._linalg.packed import add_scaled, copy, dot, fill
from nbpss_core._linalg.runs import Runs, add_product, add_transposed_product
from nbpss_core._samplers.collapsed.carrying import Carried, carry, pick_up
from nbpss_core._samplers.collapsed.variance_tree import Tree, draw_coupled, update_variances

FROZEN_SLOPE, EXACT_SLOPE, EXACT_CURVATURE = range(3)


class Frame(NamedTuple):
    """How theta moves the state. `columns` holds `own` coefficients, and then the followers'.

    The first `coupled` coordinates are coupled. An owner is the block whose variance belongs to a
    coordinate or a follower, or -1. `moved` holds the parameters whose predictors change.
    """

    root: Runs
    inverse_root: Runs
    tables: Tables
    columns: Ints
    own: int
    coupled: int
    owner: Ints
    centre: Floats
    moved: Ints
    follower_penalty: Runs
    follower_owner: Ints


class View(NamedTuple):
    """The surrogate as seen along theta, for one way of following. Curvatures are packed.

    Its gradient at the centre is `slope` less (coefficients[others] - `other_centres`) @
    `coupling`. `design` is the part's own, transposed, where the data give the curvature, which
    gets a `floor`. Unless `information` is 0, it is the sum of the surrogate's weights, and an
    exact slope comes with a curvature scaled to the weights at the anchor.
    """

    following: Floats
    curvature: Floats
    follower_blocks: Ints
    follower_curvatures: Floats
    slope: Floats
    others: Ints
    other_centres: Floats
    coupling: Floats
    design: Floats
    floor: float
    information: float


class Rows(NamedTuple):
    """The state, and calls of the likelihood at the trial predictors. Predictors lie end to end."""

    coefficients: Floats
    tau2: Floats
    delta: Bools
    eta: Floats
    trial: Floats
    scores: Floats
    weights: Floats
    total: Call
    with_scores: Call
    expansion: Call


class Work(NamedTuple):
    """The local quadratic linear'theta - theta' curvature theta / 2, a proposal, and scratch."""

    theta: Floats
    linear: Floats
    curvature: Floats
    proposal: Floats
    values: Floats
    tau2: Floats
    delta: Bools
    noise: Floats
    gradient: Floats
    spare: Floats
    factor: Floats
    pull: Floats
    entries: Floats
    scaled: Floats


class Workshop(NamedTuple):
    frame: Frame
    view: View
    rows: Rows
    work: Work
    carried: Carried


@compiled
def localise(shop: Workshop, source: int, bias: Floats) -> float:
    """Make the local quadratic, from the anchor: the state with theta at its centre.

    The anchor stays put as theta moves. Returns the current rest.
    """
    frame, view, rows, work, carried = shop
    for place in range(len(frame.columns)):
        work.values[place] = rows.coefficients[frame.columns[place]]
    fill(work.theta, 0.0)
    add_product(frame.inverse_root, work.values, work.theta)
    rest = _follower_prior(frame, rows, work)
    if len(carried.place):
        _copy_moved(frame, rows.eta, rows.trial, len(rows.weights))
        rest += pick_up(carried)
    scale = 1.0
    if source == FROZEN_SLOPE:
        _freeze_slope(shop)
    else:
        evaluate(shop, frame.centre, len(frame.centre) > 0, rows.expansion)
        if view.information > 0.0:
            found = 0.0
            for weight in rows.weights:
                found += weight
            scale = found / view.information if 0.0 < found < math.inf else 1.0
    fill(work.curvature, 0.0)
    if source == EXACT_CURVATURE:
        _expand_curvature(view.design, rows.weights, view.floor, work.scaled, work.curvature)
    else:
        add_scaled(scale, view.curvature, work.curvature)
    for place in range(len(view.follower_blocks)):
        precision = 1.0 / rows.tau2[view.follower_blocks[place]]
        add_scaled(precision, view.follower_curvatures[place], work.curvature)
    copy(work.gradient, work.linear)
    add_scaled(1.0, bias, work.linear)
    packed.add_times(work.curvature, frame.coupled, 1.0, frame.centre, work.linear)
    return rest


@compiled
def collapse(
    shop: Workshop, tree: Tree, share: float, careful: bool, uniform: Call
) -> tuple[float, float, float]:
    """Propose variances, and coefficients from `work.noise` or, if careful, their present noise.

    Returns the log-likelihood, the rest, and the gain that the quadratic predicts.
    """
    frame, _, rows, work, _ = shop
    coupled, noise, proposal, spare = frame.coupled, work.noise, work.proposal, work.spare
    _copy_variances(rows.tau2, rows.delta, work.tau2, work.delta)
    sound = True
    if careful:
        sound &= _factorise(frame, work)
        copy(work.theta, noise)
        packed.uncolour(work.factor, coupled, noise)
        add_scaled(-1.0, spare, noise)
    sound &= update_variances(
        tree, work.curvature, work.linear, share, work.tau2, work.delta, uniform
    )
    if sound and not careful and draw_coupled(tree, work.tau2, noise, proposal):
        _draw_lone(frame, work)
    elif sound and _factorise(frame, work):
        copy(spare, proposal)
        add_scaled(1.0, noise, proposal)
        packed.colour(work.factor, coupled, proposal)
    else:
        return math.nan, 0.0, 0.0
    copy(work.linear, spare)
    for i in range(len(noise)):
        noise[i] = 0.5 * (proposal[i] + work.theta[i])
    packed.add_times(work.curvature, coupled, -1.0, noise, spare)
    predicted = 0.0
    for i in range(len(spare)):
        predicted += spare[i] * (proposal[i] - work.theta[i])
    log_likelihood, rest = evaluate(shop, proposal, len(proposal) < 0, rows.total)
    return log_likelihood, rest, predicted


@compiled
def glide(shop: Workshop, angle: float, steps: int) -> tuple[float, float, float, float]:
    """The trajectory of hamiltonian.py, from the momentum in `work.noise`.

    Returns the log-likelihood, the rest, the gain in the prior and the loss of kinetic energy.
    """
    frame, _, rows, work, _ = shop
    point, momentum, push, coupled = work.proposal, work.noise, work.gradient, frame.coupled
    _copy_variances(rows.tau2, rows.delta, work.tau2, work.delta)
    log_likelihood = rest = prior = math.nan
    if not _factorise(frame, work):
        return log_likelihood, rest, prior, 0.0
    drift, kick = math.sin(angle), math.tan(angle / 2.0)
    kinetic = 0.5 * dot(momentum, momentum)
    copy(work.theta, point)
    for step in range(steps + 1):
        log_likelihood, rest = evaluate(shop, point, step >= 0, rows.with_scores)
        if not math.isfinite(log_likelihood):
            return log_likelihood, 0.0, 0.0, 0.0
        prior = 0.0
        for i in range(len(point)):
            if frame.owner[i] >= 0:
                precision = 1.0 / rows.tau2[frame.owner[i]]
                push[i] -= precision * point[i]
                prior += 0.5 * precision * (work.theta[i] ** 2 - point[i] ** 2)
        packed.whiten(work.factor, coupled, push)
        add_scaled(2.0 * kick if 0 < step < steps else kick, push, momentum)
        if step < steps:
            copy(momentum, push)
            packed.colour(work.factor, coupled, push)
            add_scaled(drift, push, point)
    return log_likelihood, rest, prior, kinetic - 0.5 * dot(momentum, momentum)


@compiled
def peak(shop: Workshop, tau2: Floats) -> float:
    """The remainder at the quadratic's mode for these variances, about where bold moves land."""
    frame, _, rows, work, _ = shop
    copy(tau2, work.tau2)
    if not _factorise(frame, work):
        return math.nan
    copy(work.spare, work.proposal)
    packed.colour(work.factor, frame.coupled, work.proposal)
    log_likelihood, rest = evaluate(shop, work.proposal, len(tau2) < 0, rows.total)
    return log_likelihood + rest - predict(work, frame.coupled, work.proposal)


@compiled
def predict(work: Work, coupled: int, theta: Floats) -> float:
    """The value of the local quadratic."""
    copy(work.linear, work.spare)
    packed.add_times(work.curvature, coupled, -0.5, theta, work.spare)
    return dot(work.spare, theta)


@compiled
def commit(frame: Frame, rows: Rows, work: Work) -> None:
    for place in range(len(frame.columns)):
        rows.coefficients[frame.columns[place]] = work.values[place]
    _copy_moved(frame, rows.trial, rows.eta, len(rows.weights))
    _copy_variances(work.tau2, work.delta, rows.tau2, rows.delta)
    copy(work.proposal, work.theta)


@compiled
def evaluate(shop: Workshop, theta: Floats, with_slope: bool, call: Call) -> tuple[float, float]:
    """The log-likelihood and the rest at theta, and perhaps their slope in `work.gradient`."""
    frame, view, rows, work, carried = shop
    length, change = len(rows.weights), work.pull
    _put_values(frame, view, rows, work, theta)
    for place in range(len(change)):
        change[place] = work.values[place] - rows.coefficients[frame.columns[place]]
    _copy_moved(frame, rows.eta, rows.trial, length)
    add_rows(frame.tables, change, work.entries, rows.trial)
    rest = _follower_prior(frame, rows, work)
    if len(carried.place):
        own_scores = rows.scores[frame.moved[0] * length :][:length]
        rest += carry(carried, rows.with_scores, own_scores, with_slope)
        call = rows.total
    log_likelihood = invoke(call)
    if with_slope:
        add_columns(frame.tables, rows.scores, work.entries, work.pull)
        _pull_back(frame, view, work)
    return log_likelihood, rest


@inner
def _draw_lone(frame: Frame, work: Work) -> None:
    for i in range(frame.coupled, len(work.noise)):
        prior = 1.0 / work.tau2[frame.owner[i]] if frame.owner[i] >= 0 else 0.0
        root = math.sqrt(work.curvature[packed.diagonal_place(i, frame.coupled)] + prior)
        work.proposal[i] = (work.linear[i] / root + work.noise[i]) / root


@inner
def _freeze_slope(shop: Workshop) -> None:
    frame, view, rows, work, _ = shop
    _put_values(frame, view, rows, work, frame.centre)
    _follower_prior(frame, rows, work)
    _pull_back(frame, view, work)
    add_scaled(1.0, view.slope, work.gradient)
    # The followers are the first of the others, and stand where the anchor has them.
    followers = work.values[frame.own :]
    for place in range(len(view.others)):
        value = (
            followers[place] if place < len(followers) else rows.coefficients[view.others[place]]
        )
        add_scaled(view.other_centres[place] - value, view.coupling[place], work.gradient)


@inner
def _put_values(frame: Frame, view: View, rows: Rows, work: Work, theta: Floats) -> None:
    """The part's own from theta itself: no rounding of a large effect may stay in a tiny one."""
    values, followers = work.values, work.values[frame.own :]
    fill(values, 0.0)
    add_product(frame.root, theta, values)
    if len(followers):
        for a in range(len(theta)):
            add_scaled(theta[a] - work.theta[a], view.following[a], followers)
        for place in range(frame.own, len(values)):
            values[place] += rows.coefficients[frame.columns[place]]


@inner
def _follower_prior(frame: Frame, rows: Rows, work: Work) -> float:
    """Their log prior at `work.values`. Its gradient in all columns goes to `work.pull`."""
    followers, pull = work.values[frame.own :], work.pull[frame.own :]
    fill(work.pull, 0.0)
    add_product(frame.follower_penalty, followers, pull)
    for i in range(len(pull)):
        owner = frame.follower_owner[i]
        pull[i] = -pull[i] / rows.tau2[owner] if owner >= 0 else 0.0
    return 0.5 * dot(followers, pull)


@inner
def _pull_back(frame: Frame, view: View, work: Work) -> None:
    """From the gradient in the columns to that in theta."""
    for a in range(len(work.gradient)):
        work.gradient[a] = dot(view.following[a], work.pull[frame.own :])
    add_transposed_product(frame.root, work.pull, work.gradient)


@inner
def _expand_curvature(
    design: Floats, weights: Floats, floor: float, scaled: Floats, curvature: Floats
) -> None:
    """Negative weights are cut off, and the others scaled back towards the former sum."""
    size, length = design.shape
    total = kept = 0.0
    for i in range(length):
        total += weights[i]
        kept += max(weights[i], 0.0)
        weights[i] = math.sqrt(max(weights[i], 0.0))
    for a in range(size):
        for i in range(length):
            scaled[a, i] = design[a, i] * weights[i]
    shrinking = max(total / kept, 0.25) if kept > 0.0 else 0.0
    dsyrk((LOWER, TRANSPOSED, size, length, shrinking, scaled, length, 0.0, curvature, size))
    for a in range(size):
        curvature[a * (size + 1)] += 1e-12 * curvature[a * (size + 1)] + floor


@inner
def _factorise(frame: Frame, work: Work) -> bool:
    """The factor L of the precision at `work.tau2`, and L^-1 @ linear in `work.spare`."""
    copy(work.curvature, work.factor)
    for i in range(len(frame.owner)):
        if frame.owner[i] >= 0:
            work.factor[packed.diagonal_place(i, frame.coupled)] += 1.0 / work.tau2[frame.owner[i]]
    sound = packed.factorise(work.factor, frame.coupled)
    copy(work.linear, work.spare)
    packed.whiten(work.factor, frame.coupled, work.spare)
    return sound


@inner
def _copy_moved(frame: Frame, source: Floats, target: Floats, length: int) -> None:
    for k in frame.moved:
        copy(source[k * length :], target[k * length : (k + 1) * length])


@inner
def _copy_variances(tau2: Floats, delta: Bools, new_tau2: Floats, new_delta: Bools) -> None:
    for j in range(len(tau2)):
        new_tau2[j], new_delta[j] = tau2[j], delta[j]
