"""Columns as they enter a product: with mean zero, also where they have but two values.

With the codes -1 and +1 of a main effect, the other terms would hold halfway between the two
values, however few rows have one of them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from nbpss_core import Design
from nbpss_effects._coding import encode
from nbpss_effects._types import State

if TYPE_CHECKING:
    from nbpss_core import Table


def centred(coding: State, data: Table, column: str) -> State:
    """The coding, which for two values gains the mean of their codes."""
    if coding["kind"] != "pair" and not coding.get("binary"):
        return coding
    return {**coding, "mean_code": float(encode(coding, data, column).matrix().mean())}


def encode_centred(coding: State, data: Table, column: str) -> Design:
    design = encode(coding, data, column)
    if "mean_code" not in coding:
        return design
    return Design(design.basis.toarray() - coding["mean_code"], design.index)


def mean_value(coding: State) -> float:
    """The number whose centred code is zero."""
    return float(coding["centre"] + coding.get("mean_code", 0.0) * coding["scale"])
