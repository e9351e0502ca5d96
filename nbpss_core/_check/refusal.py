"""Refusing a model whose posterior is certainly improper."""

from nbpss_core._build.assemble import Built
from nbpss_core._errors import InputError
from nbpss_core._plugin.target import InverseGamma


def refuse_improper(built: Built) -> list[str]:
    """Raise InputError for a certainly improper posterior; otherwise return warnings."""
    for block in built.target.blocks:
        prior = block.prior
        if isinstance(prior, InverseGamma) and prior.b == 0 and prior.a >= 0:
            raise InputError(
                f"The posterior is improper: the variance of {block.label} has a prior with "
                f"a = {prior.a:g} and b = 0. Use b > 0, or a < 0."
            )
    return []
