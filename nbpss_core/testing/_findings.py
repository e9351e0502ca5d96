"""What the conformance kit returns."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs

_NOT_PLUGINS = {"nbpss_core", "numpy", "scipy", "torch", "pandas", *sys.stdlib_module_names}


class Skip(Exception):
    """Raised by a check that does not apply. The message says why."""


@attrs.frozen
class Check:
    """One check. Each problem says what to mend; `skipped` says why the check did not run."""

    name: str
    problems: tuple[str, ...] = ()
    skipped: str | None = None

    @property
    def status(self) -> str:
        return "failed" if self.problems else "skipped" if self.skipped else "passed"


@attrs.frozen
class Report:
    """The checks of one plugin.

    Attributes
    ----------
    kind : {"family", "effect", "sampler"}
        What was checked.
    name : str
        The plugin's name.
    checks : sequence
        Each has a `name`, its `problems`, and why it was `skipped`.
    """

    kind: str
    name: str
    checks: Sequence[Check]

    @property
    def passed(self) -> bool:
        """Whether no check found a problem."""
        return not any(check.problems for check in self.checks)

    def require(self) -> "Report":
        """Insist that the plugin passed.

        Returns
        -------
        Report
            All checks, if they passed.

        Raises
        ------
        ConformanceError
            If a check failed.
        """
        __tracebackhide__ = True
        if not self.passed:
            raise ConformanceError(self)
        return self

    def to_dict(self) -> dict[str, Any]:
        """The whole report.

        Returns
        -------
        dict
            With `kind`, `name`, `passed` and `checks`, ready for JSON.
        """
        checks = [
            {"name": c.name, "status": c.status, "problems": list(c.problems), "skipped": c.skipped}
            for c in self.checks
        ]
        return {"kind": self.kind, "name": self.name, "passed": self.passed, "checks": checks}

    def __str__(self) -> str:
        lines = [f"The {self.kind} {self.name} {'passed' if self.passed else 'failed'}."]
        for check in self.checks:
            reason = f" ({check.skipped})" if check.skipped else ""
            lines.append(f"  {check.status:<8}{check.name}{reason}")
            lines += [f"          - {problem}" for problem in check.problems]
        return "\n".join(lines)


class ConformanceError(AssertionError):
    """A plugin failed the kit.

    Parameters
    ----------
    report : Report
        All checks. It is kept as the attribute `report`.
    """

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report


def run_check(name: str, problems: Callable[..., Iterable[str]], *arguments: Any) -> Check:
    """Collects what `problems(*arguments)` yields. An exception is one more problem."""
    found: list[str] = []
    try:
        found.extend(problems(*arguments))
    except Skip as reason:
        return Check(name, tuple(found), str(reason))
    except Exception as error:
        found.append(f"{type(error).__name__}{_place(error)}: {error}")
    return Check(name, tuple(dict.fromkeys(found)))


def _place(error: Exception) -> str:
    """The first frame outside nbpss_core and the libraries that it calls: the plugin's own."""
    trace = error.__traceback__
    while trace is not None:
        frame = trace.tb_frame
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in _NOT_PLUGINS:
            return f" in {frame.f_code.co_name}, line {trace.tb_lineno}"
        trace = trace.tb_next
    return ""
