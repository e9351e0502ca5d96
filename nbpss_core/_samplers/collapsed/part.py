"""A set of blocks that move together, and how warm-up decides on their moves."""

from __future__ import annotations

import abc
import contextlib
import math
from collections.abc import Sequence
from typing import Generic, TypeVar

import attrs
import numpy as np

from nbpss_core._arrays import Floats
from nbpss_core._linalg.cholesky import NotPositiveDefinite
from nbpss_core._samplers.block_moves import Derivatives, iwls_move, rescaling_move, variance_move
from nbpss_core._samplers.collapsed.surrogate import Surrogate
from nbpss_core._samplers.position import Position, State

# Where a part takes its quadratic from, cheapest first: the surrogate as it is; the exact gradient
# with the surrogate's Hessian rescaled; or both exact. The last two expand at the part's centre.
FROZEN, ANCHORED, EXPANDED = "frozen", "anchored", "expanded"

# Trials end after a third if they are this close to all accepted, or to none.
_TRIALS, _CLEAR = 12, 0.03
_LEAST_BOLD_ACCEPTANCE, _SURE_ACCEPTANCE = 0.35, 0.92
_CAREFUL_ACCEPTANCE, _HAMILTONIAN_ACCEPTANCE = 0.6, 0.8
_AMPLE_SHARE = 0.7
_MOST_REPEATS, _MOST_LEAPS = 6, 16
# Sweeps between thorough ones. Few rows make them cheap, and a poor quadratic less safe.
_THOROUGH, _THOROUGH_AT_RISK, _FEW_ROWS, _SAFE_ACCEPTANCE = 40, 10, 2000, 0.85
# Sweeps between looks at whether to escape. With many rows a look costs more, and finds less.
_LOOK, _RARE_LOOK, _MANY_ROWS = 3, 15, 10_000
_STRIDES = (1.0, 0.3, 0.03)
_QUARTER_TURN = math.pi / 2

Local = TypeVar("Local")


@attrs.define
class Tuning:
    """What warm-up learns about a part.

    A bold part proposes new variances and independent coefficients at once. A careful part changes
    a `share` of the variances while the coefficients keep their standardised noise, and renews that
    noise by Hamiltonian steps of size `angle`. For each large block, `walks` holds the step of its
    log variance, and `left_out` how often it has been excluded. Such steps are `screened` by the
    quadratic before the data see them. `bias` is what the gradient of a fresh expansion lacks on
    average, where the likelihood is skewed. Few states have a remainder more than `ceiling` above
    that of the quadratic's peak, and bold moves seldom leave those.
    """

    members: list[int]
    source: str = FROZEN
    careful: bool = False
    acceptance: float = 1.0
    share: float = 0.5
    angle: float = 0.6
    screened: bool = True
    walks: dict[str, float] = attrs.field(factory=dict)
    left_out: dict[str, float] = attrs.field(factory=dict)
    sweeps: int = 0
    bias: Floats | None = None
    ceiling: float | None = None

    @property
    def repeats(self) -> int:
        """Collapsed moves in a sweep: enough to renew most of the variances."""
        renewed = 0.7 * self.share if self.careful else 1.4 * self.acceptance
        return min(_MOST_REPEATS, max(1, round(0.9 / max(renewed, 0.01))))

    @property
    def gain(self) -> float:
        """How far one sweep's acceptance moves a setting."""
        return 0.5 / (1.0 + self.sweeps / 10.0) ** 0.6


class Part(abc.ABC, Generic[Local]):
    """`Local` is a quadratic in the part's own coordinates. It depends only on the others."""

    def __init__(self, position: Position, surrogate: Surrogate, tuning: Tuning, name: str) -> None:
        self.position, self.surrogate, self.tuning, self.name = position, surrogate, tuning, name
        blocks = position.target.blocks
        self.varying = [j for j in tuning.members if blocks[j].prior is not None]

    @abc.abstractmethod
    def sources(self) -> dict[str, float]:
        """The sources to try in order, each with the acceptance rate that ends the search."""

    @abc.abstractmethod
    def localise(self) -> Local: ...

    @abc.abstractmethod
    def collapse(self, local: Local, rng: np.random.Generator, adapting: bool) -> float:
        """One move of variances and coefficients. Returns its acceptance probability."""

    @abc.abstractmethod
    def renew(self, local: Local, angle: float, steps: int, rng: np.random.Generator) -> float:
        """One move of the coefficients, given the variances."""

    def mean_miss(self, states: Sequence[State]) -> Floats | None:
        """By how much the gradient at these states exceeds the local quadratic's, if it matters."""
        return None

    def ceiling(self, states: Sequence[State]) -> float | None:
        """For a part that may need to escape."""
        return None

    def escape(self, local: Local, ceiling: float, rng: np.random.Generator) -> None:
        """Further moves, if the state is above the ceiling."""
        raise NotImplementedError

    def sweep(self, rng: np.random.Generator, adapting: bool, number: int) -> None:
        """Now and then a sweep is thorough: it adds moves that cannot stick in a heavy tail."""
        tuning, rows = self.tuning, self.position.likelihood.rows
        risky = tuning.acceptance < _SAFE_ACCEPTANCE and rows <= _FEW_ROWS
        look = number % (_RARE_LOOK if rows > _MANY_ROWS else _LOOK) == 0
        thorough = number % (_THOROUGH_AT_RISK if risky else _THOROUGH) == 0
        acceptance = renewal = 0.0
        try:
            local, repeats = self.localise(), tuning.repeats
            for _ in range(repeats):
                acceptance += self.collapse(local, rng, adapting) / repeats
            if tuning.careful or thorough:
                angle = min(tuning.angle * (0.7 + 0.6 * rng.random()), _QUARTER_TURN)
                steps = round(_QUARTER_TURN / angle) if tuning.careful else 2
                renewal = self.renew(local, angle, min(steps, _MOST_LEAPS), rng)
            elif tuning.ceiling is not None and look:
                self.escape(local, tuning.ceiling, rng)
        except NotPositiveDefinite:
            self.position.judge.fail(self.name)
        if thorough or (tuning.careful and tuning.share < _AMPLE_SHARE):
            self._move_one_block(rng, thorough)
        if adapting:
            self._adapt(acceptance, renewal)

    def _move_one_block(self, rng: np.random.Generator, thorough: bool) -> None:
        """Moves that owe nothing to the surrogate."""
        position = self.position
        j = self.tuning.members[int(rng.random() * len(self.tuning.members))]
        block = position.target.blocks[j]
        if block.prior is not None:
            variance_move(position, [j], rng)
            rescaling_move(position, j, rng)
        elif thorough:
            stride = _STRIDES[int(rng.random() * len(_STRIDES))]
            iwls_move(position, position.layout.system((j,)), "iwls", Derivatives(), rng, stride)

    def _adapt(self, acceptance: float, renewal: float) -> None:
        tuning = self.tuning
        tuning.sweeps += 1
        if tuning.careful:
            share = tuning.share * math.exp(tuning.gain * (acceptance - _CAREFUL_ACCEPTANCE))
            angle = tuning.angle * math.exp(tuning.gain * (renewal - _HAMILTONIAN_ACCEPTANCE))
            tuning.share = min(max(share, 0.02), 1.0)
            tuning.angle = min(max(angle, 1e-3), _QUARTER_TURN)
            return
        tuning.acceptance += (acceptance - tuning.acceptance) / (min(tuning.sweeps, 60) + 6)
        if tuning.acceptance < _LEAST_BOLD_ACCEPTANCE - 0.05:
            tuning.careful, tuning.sweeps = True, 0

    def choose_moves(self, states: Sequence[State], rng: np.random.Generator) -> None:
        """Try bold moves from each source until one is good. If none will do, be careful.

        Trials start from several `states`, as a quadratic may suit one and not the next.
        """
        tuning = self.tuning
        tuning.careful, tuning.screened, tuning.sweeps = False, True, 0
        best, best_acceptance, best_bias = FROZEN, -1.0, None
        for source, enough in self.sources().items():
            tuning.source, tuning.bias = source, None
            if source != FROZEN:
                tuning.bias = self.mean_miss(states)
            acceptance = self._trials(states, rng)
            if acceptance > best_acceptance + 0.05:
                best, best_acceptance, best_bias = source, acceptance, tuning.bias
            if best_acceptance >= enough:
                break
        tuning.source, tuning.acceptance, tuning.bias = best, best_acceptance, best_bias
        tuning.careful = best_acceptance < _LEAST_BOLD_ACCEPTANCE
        may_stick = not tuning.careful and best_acceptance < _SURE_ACCEPTANCE
        tuning.ceiling = self.ceiling(states) if may_stick else None

    def _trials(self, states: Sequence[State], rng: np.random.Generator) -> float:
        total = 0.0
        for trial in range(_TRIALS):
            if states:
                # Each third of the trials covers all the states.
                place = (3 * trial + trial * 3 // _TRIALS) % _TRIALS
                self.position.put(*states[((place + 1) * len(states) - 1) // _TRIALS])
            with contextlib.suppress(NotPositiveDefinite):
                total += self.collapse(self.localise(), rng, True)
            if 3 * (trial + 1) == _TRIALS and not _CLEAR < total / (trial + 1) < 1.0 - _CLEAR:
                return total / (trial + 1)
        return total / _TRIALS
