"""
How often the first advice of ``diagnose`` is the right one, when one fault has been planted.

    python -m tests.studies.planted_faults [samples]
"""

import re
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import signal

import sm_hetero as smh

NOBS, BAD = 120, 24


@dataclass(frozen=True)
class Fault:
    """A response made from the columns of ``draw``, and what the first finding must say."""

    response: Callable
    kind: str
    advice: str
    is_right: Callable[[str], bool]  # of the call
    formula: str = "y ~ x1 + x2"
    groups: str | None = None


def draw(rng):
    """Two uniform regressors, normal errors, 4 groups, 20 firms, 8 standards and a panel."""
    data = pd.DataFrame(
        {
            "x1": rng.uniform(1, 10, NOBS),
            "x2": rng.uniform(1, 10, NOBS),
            "e": rng.normal(size=NOBS),
            "g": rng.choice(4, NOBS, p=[0.15, 0.2, 0.3, 0.35]),
            "firm": rng.permutation(NOBS) % 20,
            "amount": np.resize([0, 1, 2, 5, 10, 20, 50, 100], NOBS),
        }
    )
    data["unit"], data["year"] = np.divmod(rng.permutation(NOBS), 10)
    return data


def line(data):
    return 10 + 2 * data.x1 + data.x2


def has(*parts):
    return lambda call: any(part in call for part in parts)


def keeps_the_response(*parts):
    return lambda call: "'y ~" in call and has(*parts)(call)


def in_x1_alone(call):
    return "x2" not in call and has("'x1'", "I(x1**2)")(call)


def masked(data, rng):
    """Move the first rows far out in x1, and leave their responses as they were."""
    y = line(data) + data.e
    data.loc[: BAD - 1, "x1"] = rng.normal(18, 1, BAD)
    return y


def drops_the_bad(call):
    """All the bad rows, and at most one good one."""
    dropped = set(map(int, re.findall(r"\d+", call)))
    return dropped >= set(range(BAD)) and len(dropped) <= BAD + 1


FAULTS = {
    "multiplicative law": Fault(
        lambda d, rng: d.x1**1.5 * d.x2**0.7 * np.exp(0.2 * d.e),
        "curvature",
        "logs of all three",
        has("'np.log(y) ~ np.log(x1) + np.log(x2)'"),
    ),
    "reciprocal law": Fault(
        lambda d, rng: 100 / (line(d) - 8 + d.e),
        "curvature",
        "the reciprocal of y",
        has("'I(1 / y) ~ x1 + x2'"),
    ),
    "log of a regressor": Fault(
        lambda d, rng: 10 + 5 * np.log(d.x1) + d.x2 + d.e,
        "curvature",
        "the log of x1",
        has("'y ~ np.log(x1) + x2'"),
    ),
    "interaction": Fault(
        lambda d, rng: line(d) + 0.15 * d.x1 * d.x2 + 2 * d.e,
        "curvature",
        "the product",
        keeps_the_response("x1:x2"),
    ),
    "curve": Fault(
        lambda d, rng: line(d) + 0.2 * d.x1**2 + 2 * d.e,
        "curvature",
        "the square of x1",
        keeps_the_response("I(x1 ** 2)"),
    ),
    "power variance": Fault(
        lambda d, rng: line(d) + 0.5 * d.x1 * d.e, "spread", "weights in x1 alone", in_x1_alone
    ),
    "group variance": Fault(
        lambda d, rng: line(d) + np.array([1, 3, 1, 2])[d.g] * d.e,
        "spread",
        "a variance for each group",
        has("groups='g'"),
        groups="g",
    ),
    "two-component variance": Fault(
        lambda d, rng: 2 * d.amount + np.hypot(1, 0.1 * d.amount) * d.e,
        "spread",
        "a constant plus a growing part",
        has("LinearVariance", "ConstantPower"),
        formula="y ~ amount",
    ),
    "one bad row": Fault(
        lambda d, rng: line(d) + d.e.mask(d.index == 17, 6),
        "rows",
        "drop that row alone",
        has("(drop=17)"),
    ),
    "a fifth of the rows shifted": Fault(
        lambda d, rng: line(d) + d.e + 8 * (d.index < BAD), "rows", "drop those rows", drops_the_bad
    ),
    "a fifth masked at high leverage": Fault(masked, "rows", "drop those rows", drops_the_bad),
    "serial dependence": Fault(
        lambda d, rng: line(d) + signal.lfilter([1], [1, -0.5], d.e),
        "dependence",
        "`AR1`",
        has("smh.AR1()"),
    ),
    "AR(1) in a shuffled panel": Fault(
        lambda d, rng: (
            line(d) + signal.lfilter([1], [1, -0.6], rng.normal(size=(12, 10)))[d.unit, d.year]
        ),
        "dependence",
        "`AR1` by unit and year",
        has("smh.AR1('unit', time='year')"),
        groups="unit",
    ),
    "dependence within groups": Fault(
        lambda d, rng: line(d) + 0.8 * rng.normal(size=20)[d.firm] + d.e,
        "dependence",
        "`Exchangeable`, with clustered errors",
        lambda call: "smh.Exchangeable('firm')" in call and "'groups': 'firm'" in call,
        groups="firm",
    ),
}


def first_findings(name, samples):
    fault, rng = FAULTS[name], np.random.default_rng(zlib.crc32(name.encode()))
    for _ in range(samples):
        data = draw(rng)
        data["y"] = fault.response(data, rng)
        findings = smh.ols(fault.formula, data).fit().diagnose(fault.groups).findings
        yield findings[0] if findings else None


def right_share(name, samples):
    fault = FAULTS[name]
    found = filter(None, first_findings(name, samples))
    return sum(one.kind == fault.kind and fault.is_right(one.call) for one in found) / samples


if __name__ == "__main__":
    samples = int(sys.argv[1]) if sys.argv[1:] else 120
    print("| planted fault | the right advice | given first |\n|---|---|--:|")
    for name, fault in FAULTS.items():
        print(f"| {name} | {fault.advice} | {right_share(name, samples):.1%} |", flush=True)
