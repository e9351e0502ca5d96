"""Derivatives of log_ndtr that hold far in the left tail, where censored rows can lie.

Torch's own formula has lost the second derivative by -1e4, and later overflows.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

# The ratio of density to CDF is -x - (1 - 2 / x^2 + 10 / x^4 - ...) / x, to rounding from here on.
_SERIES_BELOW = -30.0
_SERIES = (1.0, -2.0, 10.0, -74.0, 706.0, -8162.0, 110410.0)
_RATIO_IS_ZERO = 40.0


class StableDerivatives(TorchFunctionMode):
    def __torch_function__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        if func is torch.special.log_ndtr and not kwargs:
            return _LogNormalCdf.apply(*args)
        return func(*args, **(kwargs or {}))


class _LogNormalCdf(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        ctx.save_for_backward(x)
        return torch.special.log_ndtr(x)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        return grad * _DensityOverCdf.apply(*ctx.saved_tensors)


class _DensityOverCdf(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        ratio = math.sqrt(2 / math.pi) / torch.special.erfcx(x * -math.sqrt(0.5))
        ctx.save_for_backward(x, ratio)
        return ratio

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        x, ratio = ctx.saved_tensors
        inverse = x.clamp(max=_SERIES_BELOW).reciprocal()
        series = _SERIES[-1]
        for coefficient in _SERIES[-2::-1]:
            series = series * (inverse * inverse) + coefficient
        excess = (-inverse * series).where(x < _SERIES_BELOW, ratio + x.clamp(max=_RATIO_IS_ZERO))
        return grad * -(ratio * excess)
