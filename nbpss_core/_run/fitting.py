"""From a model and its data to a Fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nbpss_core._build.assemble import build
from nbpss_core._check.refusal import refuse_improper
from nbpss_core._results.assemble import make_fit
from nbpss_core._run.chains import run_chains
from nbpss_core._run.executor import Executor
from nbpss_core._run.fingerprint import fingerprint
from nbpss_core._run.threads import one_thread

if TYPE_CHECKING:
    from nbpss_core._build.specification import Specification
    from nbpss_core._inputs.table import Table
    from nbpss_core._results.fit import Fit
    from nbpss_core._run.checkpoint import Checkpoint
    from nbpss_core._run.settings import Sampling


def fit_table(
    specification: Specification,
    table: Table,
    sampling: Sampling,
    executor: Executor | None = None,
    *,
    checkpoint: Checkpoint | None = None,
    progress: bool = False,
) -> Fit:
    """Serial and quiet by default, so a worker can call it. Warnings are only kept in the fit."""
    with one_thread(loading_torch=True):
        built = build(specification, table)
        notes = refuse_improper(built)
        if checkpoint is not None:
            checkpoint.begin(fingerprint(built, sampling))
        draws = run_chains(
            built.target, sampling, executor or Executor(), checkpoint=checkpoint, progress=progress
        )
        return make_fit(built, draws, sampling.recorded(), notes)
