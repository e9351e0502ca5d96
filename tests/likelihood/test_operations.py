"""All that the manual says is compiled, against torch and against finite differences."""

import re
from pathlib import Path

import mpmath
import numpy as np
import pytest
import torch
from torch import distributions, special
from torch.nn import functional

import nbpss_core as nb
from nbpss_core._likelihood.axis_operations import AXIS_RULES
from nbpss_core._likelihood.eager import Eager
from nbpss_core._likelihood.operations import RULES, NoRule
from nbpss_core._likelihood.quantities import DENSITY, Quantity
from nbpss_core._likelihood.recording import record
from nbpss_core._likelihood.response import Response

GUIDE = (Path(__file__).parents[2] / "docs" / "writing-a-family.md").read_text()
LISTED = re.findall(r"`(\w+)`", GUIDE.split("| What compiles |")[1].split("\n\n")[0])
SCORES = [Quantity("score", k) for k in range(2)]
CURVATURES = [Quantity("curvature", *pair) for pair in ((0, 0), (0, 1), (1, 1))]
QUANTITIES = [DENSITY, *SCORES, *CURVATURES]


def eager_of(function, y):
    members = {
        "name": "trial",
        "parameters": tuple(nb.Parameter(name, "identity") for name in "ab"),
        "log_density": staticmethod(lambda y, v: function(y, v["a"], v["b"])),
    }
    return Eager(type("Trial", (), members)(), dict.fromkeys("ab", "identity"), Response(y))


def check(function, rows=70):
    y, *eta = np.random.default_rng(0).uniform(0.1, 0.9, (3, rows))
    eager = eager_of(function, y)
    replay = record(eager, QUANTITIES)
    replay.compile(QUANTITIES)
    ours = replay.evaluate(eta, QUANTITIES)
    torchs = eager.evaluate(eta, QUANTITIES)
    np.testing.assert_allclose(ours[0], torchs[0], rtol=1e-12, atol=1e-13)
    # Torch's trigamma has nine digits.
    np.testing.assert_allclose(ours, torchs, rtol=1e-8, atol=1e-8)
    inside = np.isfinite(ours[0])
    for k, step in enumerate(1e-6 * np.eye(2)[:, :, None]):
        up, down = (
            np.array(replay.evaluate(eta + s, QUANTITIES))[:3, inside] for s in (step, -step)
        )
        slopes = np.array([ours[1 + k], -ours[3 + k], -ours[4 + k]])[:, inside]
        np.testing.assert_allclose(slopes, (up - down) / 2e-6, rtol=1e-5, atol=1e-7)


def level(y):
    return (3 * y).long()


def three(a, b, axis=-1):
    return torch.stack([torch.zeros_like(a), a * b, b.exp()], axis)


def weighed(columns):
    return (columns * torch.arange(1.0, columns.shape[1] + 1)).sum(1) ** 2


BINARY = "add sub mul div pow hypot logaddexp xlogy xlog1py maximum minimum"
REDUCING = "sum mean amax amin logsumexp"
USES = {
    "where": lambda y, a, b: torch.where((a > y) & ~(b <= y) | (y == 0), a * b, b.exp()),
    "masked_fill": lambda y, a, b: (a / b).masked_fill(a > y, 2.0),
    "clamp": lambda y, a, b: (a / b).clamp(0.5, 2.0) + a.clamp(min=b) ** 2,
    "gammainc": lambda y, a, b: special.gammainc(3 * y, a / b),
    "gammaincc": lambda y, a, b: special.gammaincc(3 * y, a / b),
    "stack": lambda y, a, b: three(a, b, 0).logsumexp(0) + three(a, b, 0)[1],
    "cat": lambda y, a, b: weighed(torch.cat([three(a, b), y[:, None], a[:, None] ** 2], 1)),
    "unbind": lambda y, a, b: torch.mul(*three(a, b).unbind(-1)[1:]),
    "cumsum": lambda y, a, b: weighed(three(a, b).cumsum(-1)),
    "diff": lambda y, a, b: weighed(three(a, b).diff(dim=-1)),
    "flip": lambda y, a, b: weighed(three(a, b).flip(-1)),
    "pad": lambda y, a, b: weighed(functional.pad(three(a, b), (1, 2), value=0.5)),
    "softmax": lambda y, a, b: weighed(three(a, b).softmax(-1)),
    "log_softmax": lambda y, a, b: weighed(three(a, b, 0).log_softmax(0).T),
    "gather": lambda y, a, b: three(a, b).gather(1, level(y)[:, None])[:, 0] ** 2,
    "take_along_dim": lambda y, a, b: three(a, b, 0).take_along_dim(level(y)[None], 0)[0] ** 2,
    "Bernoulli": lambda y, a, b: (
        distributions.Bernoulli(logits=a / b).log_prob(y.round())
        + distributions.Bernoulli(a * b).log_prob(y.round())
    ),
    "Categorical": lambda y, a, b: (
        distributions.Categorical(logits=three(a, b)).log_prob(level(y))
        + distributions.Categorical(three(a, b) + 1).log_prob(level(y))
    ),
    "Normal": lambda y, a, b: (normal := distributions.Normal(a, b)).log_prob(y) + normal.cdf(y),
    "Poisson": lambda y, a, b: distributions.Poisson(a / b).log_prob(level(y)),
}


def use_of(name):
    if name in USES:
        return USES[name]
    if name[0].isupper():
        return lambda y, a, b: getattr(distributions, name)(a, b).log_prob(y)
    function = next(getattr(m, name) for m in (torch, special, functional) if hasattr(m, name))
    if name in REDUCING.split():
        return lambda y, a, b: function(three(a, b) - y[:, None] * three(b, a), -1) ** 2
    if name in BINARY.split():
        return lambda y, a, b: function(a, b) * function(y, a) * function(b, y)
    return lambda y, a, b: function(a * b) * a


@pytest.mark.parametrize("name", LISTED)
def test_what_the_manual_lists(name):
    check(use_of(name))


def test_the_manual_lists_every_rule_that_a_user_can_name():
    words = (
        "eq ne lt le gt ge logical_and logical_or logical_not bitwise_and bitwise_or bitwise_not"
    )
    internal = "sgn rsub clamp_min clamp_max polygamma clone to to_copy fill zero scatter_add"
    renamed = {"igamma": "gammainc", "igammac": "gammaincc", "constant_pad_nd": "pad"}
    renamed |= {
        "log_sigmoid_forward": "logsigmoid",
        "binary_cross_entropy_with_logits": "Bernoulli",
    }
    names = {name.removeprefix("special").lstrip("_") for name in (*RULES, *AXIS_RULES)}
    names = {renamed.get(name, name) for name in names if "backward" not in name}
    assert names - {*words.split(), *internal.split()} <= set(LISTED)


def hurdle(y, a, b, cut=0.5):
    result, low = torch.zeros_like(y), y < cut
    result[low] = a[low].log() * y[low]
    result[~low] = (a * b)[~low].exp() - y[~low].log()
    result[y > 0.8] += b[y > 0.8] ** 2
    return result


def masked_by_a_parameter(y, a, b):
    result, inside = a * b, a > y
    result[inside] = ((a - y)[inside] + 0.1).log() * b[inside] * y[inside]
    result[b > 0.8] = -torch.inf
    return result


def filled_columns(y, a, b):
    logits = torch.zeros(len(y), 3)
    logits[:, 1], logits[:, 2] = a * b, b.exp()
    return weighed(logits.log_softmax(1))


def ordinal(y, a, b):
    cuts = torch.stack([a, b.exp()], 1).cumsum(1)
    below = functional.pad(functional.pad(cuts.sigmoid(), (1, 0)), (0, 1), value=1.0)
    return (below[:, 1:] - below[:, :-1])[torch.arange(len(y)), level(y)].log()


def bounded(y, a, b):
    t = 1 + 3 * (b - 1) * (y - a)
    safe = t.where(t > 0, 1.0)
    return torch.where(t > 0, b * safe.log() - safe**b, -torch.inf)


WRITTEN = {
    "hurdle": hurdle,
    "empty mask": lambda y, a, b: hurdle(y, a, b, 0.0),
    "equal halves": lambda y, a, b: hurdle(y, a, b, y.quantile(0.5)),
    "masked by a parameter": masked_by_a_parameter,
    "filled columns": filled_columns,
    "ordinal": ordinal,
    "bounded": bounded,
    "impossible terms": lambda y, a, b: (three(a, b) + three(y, y).round().log()).logsumexp(1),
}


@pytest.mark.parametrize("rows", [1, 7, 70])
@pytest.mark.parametrize("name", WRITTEN)
def test_ways_to_write_a_family(name, rows):
    check(WRITTEN[name], rows)


MIXING = {
    "cumsum": lambda y, a, b: a.cumsum(0),
    "flip": lambda y, a, b: a.flip(0),
    "softmax": lambda y, a, b: three(a, b).softmax(0)[:, 1],
    "first row": lambda y, a, b: a - a[0],
    "lag": lambda y, a, b: torch.cat([a[1:], a[:1]]),
    "total": lambda y, a, b: a / a.sum(),
    "pairs": lambda y, a, b: (a[:, None] * b).sum(1),
    "masks": lambda y, a, b: a.index_put((y < y.quantile(0.5),), b[y > y.quantile(0.5)]),
}


@pytest.mark.parametrize("rows", [2, 10, 70])
@pytest.mark.parametrize("name", MIXING)
def test_rows_that_interact_are_not_recorded(name, rows):
    with pytest.raises(NoRule, match="cannot be compiled"):
        record(eager_of(MIXING[name], np.linspace(0.1, 0.9, rows)), [DENSITY])


def test_log_ndtr_far_in_the_tails():
    x = np.concatenate([-np.geomspace(1e-2, 1e12, 80), [-30.001, -29.999, 0, 1, 8, 30, 50, 1e9]])
    with mpmath.workdps(100):
        ratios = [mpmath.npdf(v) / mpmath.ncdf(v) for v in x]
        exact = [[float(r), float(r * (r + v))] for r, v in zip(ratios, x, strict=True)]
    eager = eager_of(lambda y, a, b: special.log_ndtr(a), np.zeros(len(x)))
    wanted = [SCORES[0], CURVATURES[0]]
    for evaluator in (eager, record(eager, wanted)):
        found = evaluator.evaluate([x, x], wanted)
        np.testing.assert_allclose(np.transpose(found), exact, rtol=2e-12, atol=1e-300)
