"""Each operation in machine code against its NumPy namesake."""

import itertools

import numpy as np
import pytest

from nbpss_core._likelihood.kernel import Kernel
from nbpss_core._likelihood.llvm_instructions import NATIVE

SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.5, 5e-324, 1e-310, 709.7, 709.9, -745.0, -746.5, 1e308]
SPECIAL += [np.inf, -np.inf, np.nan]


@pytest.mark.parametrize("name", NATIVE)
def test_special_values(name):
    count = 3 if name == "where" else getattr(np, name).nin
    inputs = [
        np.array(axis) for axis in zip(*itertools.product(SPECIAL, repeat=count), strict=True)
    ]
    (found,) = Kernel(count, [(name, tuple(range(count)))], [count])(inputs)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, getattr(np, name)(*inputs), rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_elementary_functions_to_a_few_last_bits(name):
    rng = np.random.default_rng(0)
    wide = np.exp(rng.uniform(-700, 700, 100_000)) * rng.choice([-1, 1], 100_000)
    x = np.concatenate([wide, rng.uniform(-700, 700, 100_000), rng.uniform(-2, 2, 200_003)])
    (found,) = Kernel(1, [(name, (0,))], [1])([x])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, getattr(np, name)(x), rtol=1e-15)


@pytest.mark.parametrize("rows", [0, 1, 15, 16, 17, 100])
def test_any_number_of_rows(rows):
    x = np.arange(float(rows))
    kernel = Kernel(1, [("multiply", (0, 3.0)), ("add", (1, 0))], [2, 1])
    np.testing.assert_array_equal(kernel([x]), [4 * x, 3 * x])
