"""Asking a Dask cluster what it has installed, before a task can fail for the lack of it."""

import collections
import inspect
import warnings
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import Any

from nbpss_core._errors import InputError, NbpssWarning, listed
from nbpss_core._run import survey

_CORE = "nbpss_core"
# Another release of these may round differently.
_NUMERICAL = ("numba", "numpy", "pandas", "scipy", "torch")
_CALL = "exec(source, scope) or scope['survey'](modules)"
_MOST_WORKERS_NAMED = 4

Versions = dict[str, str | None]


class Probe:
    """Raises InputError for what would stop a run, and warns of other differences."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._plugins = {
            point.module.partition(".")[0]: point.dist.name
            for point in metadata.entry_points(group="nbpss")
            if point.dist
        }
        self._owners = {name: name for name in _NUMERICAL} | self._plugins | {_CORE: "nbpss"}
        self._needed = {_CORE, *_NUMERICAL}
        self._passed: set[str] = set()
        self._told: set[str] = set()

    def require(self, modules: Iterable[str]) -> None:
        """From now on workers need these top-level modules too."""
        if new := set(modules) - self._needed:
            self._needed |= new
            self._owners = {name: name for name in new} | self._owners
            self._passed.clear()

    def check_all(self) -> None:
        # The scheduler opens each task, but not the model in it.
        there = self._client.run_on_scheduler(*_question({_CORE: "nbpss"}))
        problem = "lacks nbpss" if there[_CORE] is None else _failure(there)
        place = f"The scheduler at {self._client.scheduler.address}"
        self.check_workers(self._client.nthreads(), [f"{place} {problem}."] if problem else [])

    def check_workers(self, addresses: Iterable[str], known: Iterable[str] = ()) -> None:
        """Ask those that have not passed yet. `known` are problems to report with theirs."""
        findings: dict[tuple[bool, str], list[str]] = collections.defaultdict(list)
        new = sorted(set(addresses) - self._passed)
        if new:
            here = survey.survey(self._owners)
            # A worker that does not answer is leaving, or is asked again.
            answers = self._client.run(*_question(self._owners), workers=new, on_error="ignore")
            for address, there in sorted(answers.items()):
                differences = dict.fromkeys(self._differences(here, there))
                for difference in differences:
                    findings[difference].append(address)
                if not any(fatal for fatal, _ in differences):
                    self._passed.add(address)
        errors = [*known, *(_sentence(text, at) for (fatal, text), at in findings.items() if fatal)]
        if errors:
            advice = "Install there what this machine has, and restart those processes."
            raise InputError(" ".join(["The Dask cluster cannot run this model.", *errors, advice]))
        for (_, text), places in findings.items():
            if text not in self._told:
                self._told.add(text)
                warnings.warn(_sentence(text, places), NbpssWarning, stacklevel=2)

    def _differences(self, here: Versions, there: Versions) -> Iterator[tuple[bool, str]]:
        """Each with whether it stops the run."""
        if there["python"] != here["python"]:
            yield True, f"has Python {there['python']} instead of {here['python']}"
        if there[_CORE] is None:
            yield True, "lacks nbpss"
            return
        if failure := _failure(there):
            yield True, failure
        for module, owner in self._owners.items():
            needed = module in self._needed
            name = f"the plugin {owner}" if module in self._plugins and owner != "nbpss" else owner
            if here[module] is not None and there[module] is None:
                yield needed, f"lacks {name}"
            elif here[module] and there[module] and here[module] != there[module]:
                text = f"has {name} {there[module]} instead of {here[module]}"
                if module not in self._plugins:
                    yield False, f"{text}, so one seed may give other draws"
                elif owner != "nbpss" or module == _CORE:
                    yield needed, text


def _question(modules: dict[str, str]) -> tuple[Any, ...]:
    """A function and its arguments that any Python can unpickle, unlike a function of ours."""
    return eval, _CALL, {"source": inspect.getsource(survey), "scope": {}, "modules": modules}


def _failure(there: Versions) -> str:
    return f"cannot import nbpss ({there['failure']})" if "failure" in there else ""


def _sentence(text: str, addresses: list[str]) -> str:
    who = "The worker" if len(addresses) == 1 else "Each of the workers"
    return f"{who} at {listed(addresses, _MOST_WORKERS_NAMED)} {text}."
