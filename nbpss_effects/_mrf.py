"""The Markov random field on the regions of a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np
from scipy import sparse

import nbpss_core
from nbpss_core import Block, Design, InputError, TermOptions, listed
from nbpss_effects._coding import varying_levels
from nbpss_effects._designs import identity
from nbpss_effects._fields import column_name
from nbpss_effects._types import Floats, Grid, Ints, State

if TYPE_CHECKING:
    from nbpss_core import Graph, Table


@attrs.frozen
class MRF(TermOptions):
    """A coefficient for every region of a map, each close to those of its neighbours.

    `graph` and `regions` are the arguments of nbpss_core.read_graph. The coefficients sum to zero
    within each connected part of the map, and a region without neighbours is N(0, tau^2).
    """

    name: ClassVar[str] = "mrf"

    region: str = attrs.field(validator=column_name)
    graph: Any = attrs.field(metadata={"path": True})
    regions: Any = attrs.field(default=None, kw_only=True)

    @property
    def columns(self) -> list[str]:
        return [self.region]

    def learn(self, data: Table) -> State:
        if self.graph is None:
            raise InputError(
                f'mrf({self.region}) needs a map, such as graph="map.gra". A saved fit does not '
                "keep a graph that was given as an object, so give it again to refit."
            )
        graph = nbpss_core.read_graph(self.graph, regions=self.regions)
        self._positions(data, graph.regions)
        varying_levels(data, self.region)
        edges = sparse.triu(graph.adjacency, k=1, format="coo")
        return {
            "regions": list(graph.regions),
            "edges": np.column_stack([edges.row, edges.col]).astype(np.int32),
            "boundaries": _packed_boundaries(graph),
        }

    def blocks(self, state: State) -> list[Block]:
        from scipy.sparse.csgraph import connected_components

        size = len(state["regions"])
        first, second = np.asarray(state["edges"], dtype=np.int32).reshape(-1, 2).T
        upper = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
        adjacency = upper + upper.T
        neighbours = adjacency.sum(axis=1)
        penalty = sparse.diags_array(np.maximum(neighbours, 1)) - adjacency
        linked = np.flatnonzero(neighbours)
        _, component = connected_components(adjacency, directed=False)
        parts, part = np.unique(component[linked], return_inverse=True)
        sums = sparse.csr_array((np.ones(len(linked)), (part, linked)), shape=(len(parts), size))
        constraints = sums if len(parts) else None
        return [Block(self.region, "spatial", penalty, constraints, labels=state["regions"])]

    def designs(self, state: State, data: Table) -> list[Design]:
        return [Design(identity(len(state["regions"])), self._positions(data, state["regions"]))]

    def grid(self, state: State, points: int) -> Grid:
        return {self.region: list(state["regions"])}

    def boundaries(self, state: State) -> dict[str, list[Floats]]:
        """The rings of each region; empty for a map that came without polygons."""
        packed = state["boundaries"]
        found: dict[str, list[Floats]] = {}
        if packed is not None:
            rings = np.split(packed["vertices"], np.cumsum(packed["lengths"])[:-1])
            for owner, ring in zip(packed["owners"], rings, strict=True):
                found.setdefault(state["regions"][owner], []).append(ring)
        return found

    def _positions(self, data: Table, regions: list[str]) -> Ints:
        positions = data.positions(self.region, regions)
        if (positions < 0).any():
            missing, _ = data.take(positions < 0).levels(self.region)
            raise InputError(
                f"Column {self.region!r} holds {len(missing):,} region(s) that the map lacks: "
                f"{listed(missing)}. The map's regions are {listed(regions, 8)}. Correct the "
                "labels, add the regions to the map, or remove those rows."
            )
        return positions


def _packed_boundaries(graph: Graph) -> State | None:
    """All rings in three arrays, which a saved fit stores far better than thousands of them."""
    boundaries = graph.boundaries or {}
    owned = [(i, ring) for i, name in enumerate(graph.regions) for ring in boundaries.get(name, ())]
    if not owned:
        return None
    return {
        "vertices": np.concatenate([ring for _, ring in owned], dtype=np.float64),
        "lengths": np.array([len(ring) for _, ring in owned]),
        "owners": np.array([owner for owner, _ in owned]),
    }
