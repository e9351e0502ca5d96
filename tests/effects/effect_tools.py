"""Data and dense algebra that the tests of effects share."""

import numpy as np
import pandas as pd
from scipy import linalg

import nbpss_core as nb


def table(**columns):
    return nb.Table(pd.DataFrame(columns))


def example(rows=400, seed=0):
    """Row-level x, z, f and pair; w for each group g; v for each h, which holds four groups."""
    rng = np.random.default_rng(seed)
    g = rng.permutation(np.arange(rows) % 24)
    return pd.DataFrame(
        {
            "x": rng.gamma(4.0, size=rows),
            "z": rng.normal(0.5, 1, size=rows),
            "f": rng.choice(["a", "b", "c"], rows),
            "pair": rng.choice(["no", "yes"], rows),
            "g": g,
            "w": rng.normal(size=24)[g],
            "h": g // 4,
            "v": rng.normal(size=6)[g // 4],
        }
    )


def chain_graph(size):
    return {str(i): [str(j) for j in (i - 1, i + 1) if 0 <= j < size] for i in range(size)}


def matrices(effect, state, data):
    return [design.matrix().toarray() for design in effect.designs(state, data)]


def learnt(effect, frame):
    """The state, the blocks and the dense designs."""
    data = nb.Table(pd.DataFrame(frame))
    state = effect.learn(data)
    return state, effect.blocks(state), matrices(effect, state, data)


def free_directions(block):
    if block.constraints is None:
        return np.eye(block.size)
    return linalg.null_space(block.constraints.toarray())


def distance_from_span(columns, targets):
    return np.abs(columns @ np.linalg.lstsq(columns, targets, rcond=None)[0] - targets).max()


def labels(blocks):
    return [(block.term, block.component) for block in blocks]
