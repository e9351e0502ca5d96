"""The settings that decide a run's draws."""

import numbers
from collections.abc import Mapping
from typing import Any

import attrs

from nbpss_core._errors import InputError, unknown_name
from nbpss_core._plugin import registry
from nbpss_core._plugin.options import whole_number
from nbpss_core._plugin.sampler import Sampler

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

    def make_sampler(self) -> Sampler:
        return registry.create("sampler", self.sampler)

    def recorded(self) -> "Sampling":
        """The settings as a fit keeps them: plain data."""
        return Sampling(**{name: getattr(self, name) for name in attrs.fields_dict(Sampling)})


@attrs.frozen(kw_only=True)
class _WithSampler(Sampling):
    """Carries the sampler itself, which a worker could not find if a script defined it."""

    instance: Sampler = attrs.field(eq=False, repr=False)

    def make_sampler(self) -> Sampler:
        return self.instance


def choose_sampling(options: Mapping[str, Any]) -> Sampling:
    """Checked settings. None takes the default, and `sampler` is a name, a class or an instance."""
    for name in options:
        if name not in attrs.fields_dict(Sampling):
            raise unknown_name("sampling option", name, attrs.fields_dict(Sampling))
    given = {name: value for name, value in options.items() if value is not None}
    sampler = given.pop("sampler", Sampling().sampler)
    if isinstance(sampler, str):
        sampler = registry.create("sampler", sampler)
    elif isinstance(sampler, type):
        sampler = sampler()
    if not isinstance(sampler, Sampler):
        raise InputError(
            f"{sampler!r} is not a sampler. Give a sampler's name, or an object with name, "
            "start and resume."
        )
    return _WithSampler(**given, sampler=sampler.name, instance=sampler)
