"""The settings that decide a run's draws."""

import numbers
from typing import Any

import attrs

from nbpss_core._plugin.options import whole_number

MOST_CHAINS = 1_000


def _count(default: int, least: int, most: int | None = None) -> Any:
    def plain(value: Any) -> Any:
        whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        return int(value) if whole else value

    return attrs.field(default=default, converter=plain, validator=whole_number(least, most))


@attrs.frozen(kw_only=True)
class Sampling:
    """`draws` are kept per chain, each after `thin` sweeps. `sampler` is the plugin's name."""

    chains: int = _count(4, 1, MOST_CHAINS)
    draws: int = _count(1000, 1)
    warmup: int = _count(500, 0)
    thin: int = _count(1, 1)
    seed: int = _count(1, 0)
    sampler: str = "collapsed"

    @property
    def sweeps(self) -> int:
        """The length of a chain."""
        return self.warmup + self.draws * self.thin

    def recorded(self) -> "Sampling":
        """The settings as a fit keeps them: plain data."""
        return Sampling(**{name: getattr(self, name) for name in attrs.fields_dict(Sampling)})
