"""Plain data as bytes, without pickle: a NumPy archive of arrays and a JSON outline."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from nbpss_core._arrays import PlainData


def encode(data: PlainData) -> bytes:
    """Raises TypeError, with the place, for what is not plain data."""
    arrays: dict[str, Any] = {}

    def outline(value: Any, place: str) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            arrays[str(len(arrays))] = value
            return {"array": str(len(arrays) - 1)}
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {"dict": {key: outline(v, f"{place}[{key!r}]") for key, v in value.items()}}
        if isinstance(value, list | tuple):
            return [outline(entry, f"{place}[{i}]") for i, entry in enumerate(value)]
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, bool | int | float | str):
            return value
        raise TypeError(f"{place} is a {type(value).__name__}")

    text = json.dumps(outline(data, "state"))
    stream = io.BytesIO()
    np.savez(stream, outline=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    return stream.getvalue()


def decode(encoded: bytes) -> PlainData:
    with np.load(io.BytesIO(encoded), allow_pickle=False) as archive:

        def fill(outline: Any) -> Any:
            if isinstance(outline, list):
                return [fill(entry) for entry in outline]
            if not isinstance(outline, dict):
                return outline
            if "array" in outline:
                return archive[outline["array"]]
            return {key: fill(entry) for key, entry in outline["dict"].items()}

        return fill(json.loads(archive["outline"].tobytes()))
