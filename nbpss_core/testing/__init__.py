"""The conformance kit: checks that a family, an effect or a sampler does what nbpss relies on.

`check_family`, `check_effect` and `check_sampler` raise ConformanceError, an AssertionError, so a
bare call is a test. Every check is seeded and gives the same result each time.
"""

from nbpss_core.testing._by_name import check_plugin
from nbpss_core.testing._effect_checks import check_effect
from nbpss_core.testing._family_checks import check_family
from nbpss_core.testing._findings import ConformanceError, Report
from nbpss_core.testing._sampler_checks import check_sampler

__all__ = [
    "ConformanceError",
    "Report",
    "check_effect",
    "check_family",
    "check_plugin",
    "check_sampler",
]
