"""The settings that decide a run's draws."""

import attrs

from nbpss_core._plugin.options import whole_number


@attrs.frozen(kw_only=True)
class Sampling:
    """`draws` are kept per chain, each after `thin` sweeps. `sampler` is the plugin's name."""

    chains: int = attrs.field(default=4, validator=whole_number(1))
    draws: int = attrs.field(default=1000, validator=whole_number(1))
    warmup: int = attrs.field(default=500, validator=whole_number(0))
    thin: int = attrs.field(default=1, validator=whole_number(1))
    seed: int = attrs.field(default=1, validator=whole_number(0))
    sampler: str = "collapsed"
