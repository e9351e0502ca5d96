"""Which small blocks are collapsed together."""

import math
from collections.abc import Sequence

from nbpss_core._samplers.collapsed.surrogate import Surrogate
from nbpss_core._samplers.layout import Layout

# The cost of a move is cubic in its coefficients. With few, it is mostly the pass over the data.
_LARGEST_PART, _SMALL_PART = 400, 160


def clusters(layout: Layout, surrogate: Surrogate) -> list[list[int]]:
    """Parameters whose predictors are small, or depend strongly on each other."""
    found: list[list[int]] = []
    for k in (k for k, members in enumerate(layout.dense) if members):
        for cluster in found:
            coupled = any(surrogate.coupled(k, other) for other in cluster)
            largest = _LARGEST_PART if coupled else _SMALL_PART
            if _rank(layout, members_of(layout, [*cluster, k])) <= largest:
                cluster.append(k)
                break
        else:
            found.append([k])
    return found


def members_of(layout: Layout, parameters: Sequence[int]) -> list[int]:
    return [j for k in parameters for j in layout.dense[k]]


def slices(layout: Layout, k: int) -> list[list[int]]:
    """The small blocks of a predictor, cut into equal runs if they are too many for one part.

    Single coefficients are cheap, and are what the others are confounded with. Where they are few,
    every run holds them all.
    """
    members = list(layout.dense[k])
    if _rank(layout, members) <= _LARGEST_PART:
        return [members]
    shared = [j for j in members if layout.blocks[j].rank == 1]
    if len(shared) > _LARGEST_PART // 4:
        shared = shared[:1]
    rest = [j for j in members if j not in shared]
    count = math.ceil(_rank(layout, rest) / (_LARGEST_PART - len(shared)))
    runs: list[list[int]] = [[] for _ in range(count)]
    before, total = 0, _rank(layout, rest)
    for j in rest:
        runs[before * count // total].append(j)
        before += layout.blocks[j].rank
    return [sorted(shared + run) for run in runs if run]


def _rank(layout: Layout, members: Sequence[int]) -> int:
    return sum(layout.blocks[j].rank for j in members)
