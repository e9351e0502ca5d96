"""The Sampler protocol: a Markov chain on a Target."""

from collections.abc import Mapping
from typing import ClassVar, Protocol, runtime_checkable

import attrs
import numpy as np

from nbpss_core._arrays import Bools, Floats, PlainData
from nbpss_core._data.target import Target


@attrs.frozen(eq=False)
class Draw:
    """The state after one sweep.

    `tau2` has an entry for each block, which is ignored where the prior is flat. `delta` and
    `inclusion` have one for each of `target.selected`. `inclusion` is the probability of delta = 1
    given the rest of the state; a sampler that does not know it repeats `delta`.
    """

    coefficients: Floats
    tau2: Floats
    delta: Bools
    inclusion: Floats


@attrs.define
class MoveCount:
    """How often a move was proposed, accepted, and rejected for a numerical failure."""

    proposed: int = 0
    accepted: int = 0
    failed: int = 0


class Chain(Protocol):
    """A Markov chain.

    An optional `settle()` is called after each sweep of warm-up, in a fit with `mcse`. If the
    chain has settled, it stops adapting there and then, and returns True.
    """

    def step(self, rng: np.random.Generator) -> Draw:
        """One sweep. The caller copies what it keeps."""
        ...

    def save(self) -> PlainData:
        """All that `resume` needs, as plain data."""
        ...

    def statistics(self) -> Mapping[str, MoveCount]:
        """Counts by move, since the end of warm-up."""
        ...


@runtime_checkable
class Sampler(Protocol):
    """A way to draw from a Target. The driver owns chains, seeds, progress and storage."""

    name: ClassVar[str]

    def start(self, target: Target, warmup: int, rng: np.random.Generator) -> Chain:
        """A new chain, which may adapt during its first `warmup` sweeps."""
        ...

    def resume(self, target: Target, saved: PlainData) -> Chain:
        """The chain that wrote `saved`, perhaps in another process."""
        ...
