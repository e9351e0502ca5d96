"""Pickling for the way to a worker and back. Nothing here is ever written to a file."""

import contextlib
import io
import pickle
import sys
import types
from typing import Any

import cloudpickle

from nbpss_core._errors import InputError


def pack(value: Any) -> bytes:
    """`value` with the code of each class and function that a new process could not import."""
    stream = io.BytesIO()
    with contextlib.ExitStack() as undo:
        try:
            _Pickler(stream, undo).dump(value)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"The model cannot be sent to a worker ({error}). Keep open files, locks and "
                "connections out of your family, effects and sampler, or use jobs=1."
            ) from error
    return stream.getvalue()


def unpack(packed: bytes) -> Any:
    return pickle.loads(packed)


class _Pickler(cloudpickle.Pickler):
    """cloudpickle sends the code of `__main__`. This adds modules that were loaded by path."""

    def __init__(self, stream: io.BytesIO, undo: contextlib.ExitStack) -> None:
        super().__init__(stream, protocol=pickle.HIGHEST_PROTOCOL)
        self._undo = undo
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | types.FunctionType) and value.__module__ not in self._seen:
            self._seen.add(value.__module__)
            module = sys.modules.get(value.__module__)
            if module is not None and _out_of_reach(module):
                cloudpickle.register_pickle_by_value(module)
                self._undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return super().reducer_override(value)


def _out_of_reach(module: types.ModuleType) -> bool:
    """Whether `module` is Python source that importing its name would not find."""
    if not str(getattr(module, "__file__", "")).endswith(".py"):
        return False
    name, folders = "", None
    for part in module.__name__.split("."):
        name = f"{name}.{part}" if name else part
        found = (finder.find_spec(name, folders) for finder in sys.meta_path)
        spec = next(filter(None, found), None)
        if spec is None:
            return True
        folders = list(spec.submodule_search_locations or ())
    return False
