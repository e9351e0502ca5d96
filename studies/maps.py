"""Maps for simulated data."""

import numpy as np
from numpy.typing import NDArray

import nbpss_core as nb


def lattice(side: int) -> nb.Graph:
    """A square of unit squares, named "0", "1", ... by rows."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    features = [
        {
            "type": "Feature",
            "id": str(region),
            "geometry": {
                "type": "Polygon",
                "coordinates": [(corners + np.array(divmod(region, side))).tolist()],
            },
        }
        for region in range(side * side)
    ]
    return nb.read_graph({"type": "FeatureCollection", "features": features})


def wave(graph: nb.Graph) -> NDArray[np.float64]:
    """sin(x) cos(y / 2) at the regions' standardised centres, with mean zero."""
    if not graph.boundaries:
        raise nb.InputError("The study needs a map with boundaries, such as a .bnd file.")
    centres = np.array([np.vstack(graph.boundaries[name]).mean(axis=0) for name in graph.regions])
    x, y = ((centres - centres.mean(axis=0)) / centres.std(axis=0, ddof=1)).T
    effect = np.sin(x) * np.cos(y / 2)
    return effect - effect.mean()
