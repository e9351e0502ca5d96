"""The prior as something to look at. nbpss_core.plots draws all that these functions return."""

from nbpss_core.priors._effect_prior import EffectPrior, effect_prior
from nbpss_core.priors._sensitivity import sensitivity

__all__ = ["EffectPrior", "effect_prior", "sensitivity"]
