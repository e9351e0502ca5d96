"""Running all chains of a fit, segment by segment."""

import collections
import contextlib
import functools
import os
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from nbpss_core._data.draws import Draws
from nbpss_core._data.sampling import Sampling
from nbpss_core._data.target import Target
from nbpss_core._errors import InputError
from nbpss_core._plugin.sampler import Draw
from nbpss_core._run.checkpoint import Checkpoint
from nbpss_core._run.executor import Executor
from nbpss_core._run.progress import show_progress
from nbpss_core._run.segment import Milestone, plan_segments, record_type, run_segment
from nbpss_core._run.settings import sampler_of

MOST_DRAW_BYTES = 16 * 2**30


def refuse_too_many_draws(sampling: Sampling, bytes_per_draw: int) -> None:
    needed, limit = sampling.chains * sampling.draws * bytes_per_draw, MOST_DRAW_BYTES
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limit = min(
            limit, os.sysconf("SC_PAGE_SIZE") * max(0, os.sysconf("SC_PHYS_PAGES")) or limit
        )
    if needed > limit:
        raise InputError(
            f"{sampling.chains:,} chain(s) of {sampling.draws:,} draws need at least "
            f"{-(-needed // 2**30):,} GiB of memory, and the limit is {limit / 2**30:.3g} GiB. "
            "Keep fewer draws, and use thin to run as long."
        )


def run_chains(
    target: Target,
    sampling: Sampling,
    executor: Executor,
    *,
    checkpoint: Checkpoint | None = None,
    progress: bool = False,
) -> Draws:
    record = record_type(target)
    refuse_too_many_draws(sampling, record.itemsize)
    schedule = plan_segments(target, sampling)
    arrays = {
        name: np.empty((sampling.chains, sampling.draws, *record[name].shape), record[name].base)
        for name in attrs.fields_dict(Draw)
    }

    def store(chain: int, first: int, records: NDArray[Any]) -> None:
        for name, array in arrays.items():
            array[chain, first : first + len(records)] = records[name]

    milestones = [
        Milestone(chain) if checkpoint is None else checkpoint.restore(chain, record, store)
        for chain in range(sampling.chains)
    ]
    queue = collections.deque(each for each in milestones if each.sweeps < schedule.sweeps)
    task = functools.partial(run_segment, sampler_of(sampling), target, schedule)
    total, done = sampling.chains * schedule.sweeps, sum(each.sweeps for each in milestones)
    with show_progress("Sampling" if progress else None, total, done) as advance:
        for segment in executor.drain(task, queue):
            end = milestones[segment.end.chain] = segment.end
            if end.sweeps < schedule.sweeps:
                queue.append(end)
            store(end.chain, schedule.kept(segment.start), segment.records)
            if checkpoint is not None:
                checkpoint.append(segment)
            advance(end.sweeps - segment.start)
    return Draws(**arrays, moves=tuple(each.moves for each in milestones))
