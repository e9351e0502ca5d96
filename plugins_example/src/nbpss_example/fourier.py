"""A seasonal effect made of sines and cosines."""

from typing import Any

import attrs
import numpy as np

from nbpss_core import Block, Design, Table, TermOptions, whole_number


@attrs.frozen
class Fourier(TermOptions):
    name = "fourier"

    column: str
    period: float = attrs.field(validator=attrs.validators.gt(0))
    harmonics: int = attrs.field(default=3, kw_only=True, validator=whole_number(1, 100))

    @property
    def columns(self) -> list[str]:
        return [self.column]

    def learn(self, data: Table) -> dict[str, Any]:
        # Centred waves leave the level of the predictor to the intercept.
        return {"means": self._waves(data.numbers(self.column)).mean(axis=0)}

    def blocks(self, state: dict[str, Any]) -> list[Block]:
        # The integral of the squared slope: faster waves are shrunk more.
        penalty = np.diag(np.tile(np.arange(1.0, self.harmonics + 1) ** 2, 2))
        return [Block(self.column, "seasonal", penalty)]

    def designs(self, state: dict[str, Any], data: Table) -> list[Design]:
        times, index = np.unique(data.numbers(self.column) % self.period, return_inverse=True)
        return [Design(self._waves(times) - state["means"], index)]

    def grid(self, state: dict[str, Any], points: int) -> dict[str, Any]:
        return {self.column: np.linspace(0, self.period, points)}

    def _waves(self, times: Any) -> Any:
        angles = np.outer(2 * np.pi * times / self.period, np.arange(1, self.harmonics + 1))
        return np.hstack([np.sin(angles), np.cos(angles)])
