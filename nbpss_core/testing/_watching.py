"""Finding the torch operation in which finite numbers first turn NaN or infinite."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor
from torch.overrides import TorchFunctionMode


class Watch(TorchFunctionMode):
    """`broken` is the name of that operation."""

    broken: str | None = None

    def __torch_function__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        result = func(*args, **(kwargs or {}))
        given = [argument for argument in args if isinstance(argument, Tensor)]
        if self.broken is None and given and isinstance(result, Tensor):
            name = func.__name__.strip("_").removeprefix("special_")
            # These put an infinity in on purpose.
            if name not in ("where", "full_like", "masked_fill") and not result.isfinite().all():
                self.broken = name
        return result
