"""A stretch of one chain: the unit of work, of progress, of checkpoints and of retries.

A chain is saved and resumed between any two segments, wherever they run, and their boundaries
depend on the settings and the model's size alone. So no way of running it can change its draws.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import NDArray

from nbpss_core._data.target import Target
from nbpss_core._errors import InputError
from nbpss_core._plugin.sampler import Chain, Draw, MoveCount, Sampler
from nbpss_core._run.state import decode, encode
from nbpss_core._run.threads import one_thread

if TYPE_CHECKING:
    from nbpss_core._data.sampling import Sampling

_MILLISECONDS, _FEWEST_SWEEPS, _MOST_BYTES = 2_000, 50, 32 * 2**20


def record_type(target: Target) -> np.dtype[Any]:
    """One kept draw, with the fields of Draw."""
    selected = len(target.selected)
    return np.dtype(
        [
            ("coefficients", "<f8", (target.size,)),
            ("tau2", "<f8", (len(target.blocks),)),
            ("inclusion", "<f8", (selected,)),
            ("delta", "i1", (selected,)),
        ]
    )


@attrs.frozen
class Schedule:
    """How many sweeps a chain and a segment have, and which of them are kept."""

    seed: int
    warmup: int
    thin: int
    sweeps: int
    segment: int

    def kept(self, sweeps: int) -> int:
        """The number of draws that a chain has kept after so many sweeps."""
        return max(0, sweeps - self.warmup) // self.thin


def plan_segments(target: Target, sampling: Sampling) -> Schedule:
    """Equal segments of about two seconds, from a rough cost of a sweep and never from a clock."""
    cost = 0.4 + 4e-5 * target.likelihood.rows * len(target.parameters) + 0.002 * target.size
    longest = min(
        max(_FEWEST_SWEEPS, int(_MILLISECONDS / cost)),
        max(1, _MOST_BYTES // record_type(target).itemsize) * sampling.thin,
    )
    count = -(-sampling.sweeps // longest)
    length = -(-sampling.sweeps // count)
    return Schedule(sampling.seed, sampling.warmup, sampling.thin, sampling.sweeps, length)


@attrs.frozen(eq=False)
class Milestone:
    """A chain after so many sweeps. `state` holds the sampler's and the generator's, encoded."""

    chain: int
    sweeps: int = 0
    state: bytes = b""
    moves: dict[str, MoveCount] = attrs.field(factory=dict)


@attrs.frozen(eq=False)
class Segment:
    """The draws that were kept on the way from sweep `start` to `end`."""

    start: int
    end: Milestone
    records: NDArray[Any]


def run_segment(
    sampler: Sampler, target: Target, schedule: Schedule, milestone: Milestone
) -> Segment:
    start, stop = milestone.sweeps, min(milestone.sweeps + schedule.segment, schedule.sweeps)
    records = np.empty(schedule.kept(stop) - schedule.kept(start), record_type(target))
    columns = {name: records[name] for name in attrs.fields_dict(Draw)}
    # The saved state replaces this seed. `start` only keeps `rng.spawn` from repeating itself.
    seeds = np.random.SeedSequence(schedule.seed, spawn_key=(milestone.chain, start))
    rng = np.random.Generator(np.random.PCG64(seeds))
    with one_thread():
        if start:
            saved = decode(milestone.state)
            rng.bit_generator.state = saved["generator"]
            chain = sampler.resume(target, saved["chain"])
        else:
            chain = sampler.start(target, schedule.warmup, rng)
        row = 0
        for sweep in range(start, stop):
            draw = chain.step(rng)
            if schedule.kept(sweep + 1) > schedule.kept(sweep):
                _keep(sampler, draw, columns, row)
                row += 1
        state = _saved(sampler, chain, rng) if stop < schedule.sweeps else b""
    if not np.isfinite(columns["coefficients"]).all():
        raise InputError(
            f"The sampler {sampler.name} drew coefficients that are not finite. The posterior "
            "may be improper: check the model, and rescale covariates of extreme size."
        )
    return Segment(
        start, Milestone(milestone.chain, stop, state, dict(chain.statistics())), records
    )


def _keep(sampler: Sampler, draw: Draw, columns: dict[str, NDArray[Any]], row: int) -> None:
    for name, column in columns.items():
        values = getattr(draw, name)
        if np.shape(values) != column.shape[1:]:
            raise InputError(
                f"The sampler {sampler.name} gave {name} of shape {np.shape(values)}, but this "
                f"model needs {column.shape[1:]}. Mend the `step` of its chain."
            )
        column[row] = values


def _saved(sampler: Sampler, chain: Chain, rng: np.random.Generator) -> bytes:
    state = {"chain": chain.save(), "generator": rng.bit_generator.state}
    try:
        return encode(state)
    except InputError:
        raise InputError(
            f"The sampler {sampler.name} saved something that is not plain data. Its chain's "
            "`save` may return numbers, text, numeric arrays, and lists and text-keyed dicts."
        ) from None
