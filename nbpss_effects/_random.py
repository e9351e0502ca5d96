"""Random intercepts and random slopes."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import attrs
import numpy as np
from scipy import sparse

from nbpss_core import Block, Design, InputError, TermOptions, Unseen
from nbpss_effects._centring import centred, encode_centred, mean_value
from nbpss_effects._coding import slope_coding, varying_levels
from nbpss_effects._designs import crossed, identity
from nbpss_effects._fields import column_name, refuse_same_column
from nbpss_effects._spread import far_value_notes
from nbpss_effects._types import Floats, Grid, Ints, State

if TYPE_CHECKING:
    from nbpss_core import Table


@attrs.frozen
class RandomEffect(TermOptions):
    """An independent normal intercept for each group, or with `slope` a slope instead.

    The slope's column is scaled as for a linear effect and centred, so the groups' lines cross at
    its mean.
    """

    name: ClassVar[str] = "re"

    group: str = attrs.field(validator=column_name)
    slope: str | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(column_name)
    )

    def __attrs_post_init__(self) -> None:
        refuse_same_column("re()", self.group, self.slope)

    @property
    def columns(self) -> list[str]:
        return [self.group] if self.slope is None else [self.group, self.slope]

    def learn(self, data: Table) -> State:
        return {"groups": varying_levels(data, self.group), "slope": self._slope_coding(data)}

    def notes(self, state: State, data: Table) -> list[str]:
        return [] if self.slope is None else far_value_notes(data, self.slope, "its random slopes")

    def blocks(self, state: State) -> list[Block]:
        term = self.group if self.slope is None else f"{self.slope}:{self.group}"
        return [Block(term, "random", identity(len(state["groups"])), labels=state["groups"])]

    def designs(self, state: State, data: Table) -> list[Design]:
        size = len(state["groups"])
        positions = data.positions(self.group, state["groups"])
        new = np.flatnonzero(positions < 0)
        # Rows of groups that the fit has not seen point to a last row of zeros.
        indicators = sparse.eye_array(size + bool(len(new)), size, format="csr")
        design = Design(indicators, np.where(positions < 0, size, positions))
        multiplier = np.ones(len(new))
        if self.slope is not None:
            slope = encode_centred(state["slope"], data, self.slope)
            (design,) = crossed([design], [slope])
            multiplier = slope.basis.toarray()[slope.index[new], 0]
        return [attrs.evolve(design, unseen=self._unseen(data, new, multiplier))]

    def grid(self, state: State, points: int) -> Grid:
        """Every group; for slopes, one unit above the mean or at the second of two texts."""
        grid: Grid = {self.group: list(state["groups"])}
        if self.slope is not None:
            coding = state["slope"]
            value = mean_value(coding) + 1 if coding["kind"] == "number" else coding["levels"][1]
            grid[self.slope] = [value] * len(state["groups"])
        return grid

    def _slope_coding(self, data: Table) -> State | None:
        if self.slope is None:
            return None
        coding = slope_coding(data, self.slope)
        if coding["kind"] == "factor":
            raise InputError(
                f"A random slope needs numbers or two values, but {self.slope!r} holds "
                f"{len(coding['levels']):,} texts. Join it with {self.group!r} in a new column, "
                "and use that as the group."
            )
        return centred(coding, data, self.slope)

    def _unseen(self, data: Table, rows: Ints, multiplier: Floats) -> Unseen | None:
        if not len(rows):
            return None
        labels, codes = data.take(rows).levels(self.group)
        return Unseen(rows, [labels[code] for code in codes], multiplier)
