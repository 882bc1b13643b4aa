"""What must not change a fit: row order, units, the scale of the weights, and group labels."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import sm_hetero as smh
from tests.support import close

CASES = [(smh.Groups("g"), method) for method in ("twostep", "iterate", "ml", "reml")]
CASES += [(f, m) for f in (smh.LogLinear(), smh.Power("x")) for m in ("twostep", "ml", "reml")]
CASES += [(smh.LinearSD("x"), "iterate"), (smh.LinearVariance("g"), "twostep")]
CASES += [(smh.Power("_fitted"), "reml"), (smh.Groups("g", "separate"), "twostep")]

seeded = settings(derandomize=True, max_examples=40, deadline=None, database=None)
cases, seeds, units = st.sampled_from(CASES), st.integers(0, 10**6), st.integers(-9, 9)


def make(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(1, 3, 90), "w": rng.uniform(1, 2, 90)})
    data["g"] = list("abc") * 30
    return data.assign(y=9 + 4 * data.x + rng.normal(size=90) * (1 + data.x))


def assert_equivalent(case, data, changed, factors=1.0):
    function, method = case
    first, second = (
        smh.fgls("y ~ x", frame, variance=function, weights="w").fit(method, cov_type="HC-FGLS")
        for frame in (data, changed)
    )
    close(second.params, first.params * factors, 1e-6)
    close(second.bse, first.bse * factors, 1e-6)
    close(second.resid_pearson[np.argsort(changed.index)], first.resid_pearson, 1e-5, atol=1e-6)


@seeded
@given(cases, seeds)
def test_row_order(case, seed):
    data = make(seed)
    assert_equivalent(case, data, data.sample(frac=1, random_state=seed))


@seeded
@given(cases, seeds, units, units)
def test_units(case, seed, y_power, x_power):
    data, a, b = make(seed), 10.0**y_power, 10.0**x_power
    assert_equivalent(case, data, data.assign(y=data.y * a, x=data.x * b), np.array([a, a / b]))


@seeded
@given(cases, seeds, units)
def test_scale_of_the_weights(case, seed, power):
    data = make(seed)
    assert_equivalent(case, data, data.assign(w=data.w * 10.0**power))


@seeded
@given(st.sampled_from(CASES[:4]), seeds, st.permutations([3, "north", 2.5, (1, 2), "<b>"]))
def test_group_labels(case, seed, labels):
    data = make(seed)
    assert_equivalent(case, data, data.assign(g=pd.Series(labels[:3] * 30, dtype=object)))
