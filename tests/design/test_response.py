"""Reading the transform of the response, and undoing it."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy import log as ln  # noqa: F401

import sm_hetero as smh
from sm_hetero.design.from_statsmodels import sample_of
from sm_hetero.design.response import ResponseTransform
from sm_hetero.design.sample import from_formula
from tests.support import close

DATA = pd.DataFrame({"y": [0.5, 2.0, 3.5, 9.0], "n": [2.0, 3, 4, 5], "x": [1.0, 2, 4, 3]})
DATA["net y"] = DATA.y
LOGS = ["np.log(y)", "np.log10(y)", "np.log2( y )", "ln(y)", "I(np.log(Q('net y')))"]
OTHERS = ["np.log1p(y)", "np.log(y + 0.5)", "np.log10(2 + y)", "np.log(y - 0.25)", "np.sqrt(y)"]
OTHERS += ["I(y**0.5)", "np.sqrt(y + 1)", "I(1 / y)", "I(-100 / y)", "I(y**-1)", "I(1 / (y + 1))"]


def transform_of(response):
    return ResponseTransform.of(from_formula(f"{response} ~ x", DATA))


@pytest.mark.parametrize("response", LOGS + OTHERS)
def test_the_inverse_gives_the_column_again(response):
    formula = f"{response} ~ x"
    ours = from_formula(formula, DATA)
    for sample in (ours, ours.without_rows(), sample_of(smf.ols(formula, DATA))):
        transform = ResponseTransform.of(sample)
        close(transform.invert(ours.y), DATA.y)
        rise = transform.invert(ours.y + 1e-6) - transform.invert(ours.y - 1e-6)
        close(transform.derivative(ours.y), rise / 2e-6, 1e-6)
        assert transform.is_log == (response in LOGS)


def test_a_rate_goes_back_to_the_rate():
    transform = transform_of("np.log(y / n)")
    assert transform.original == "y / n"
    close(transform.invert(np.log(DATA.y / DATA.n)), DATA.y / DATA.n)


def test_limits_stay_in_order_and_in_range():
    estimate, lower, upper = np.array([[2, 2, -2], [1, -1, -4], [4, 4, 1.0]])
    found = transform_of("I(1 / y)").limits(estimate, lower, upper)
    np.testing.assert_array_equal(found, [[0.25, 0.25, -np.inf], [1, np.inf, -0.25]])
    close(transform_of("np.sqrt(y)").limits(estimate, lower, upper), [[1, 0, 0], [16, 16, 1]])


@pytest.mark.parametrize(
    "response",
    ["np.exp(y)", "I(y ** 2)", "np.log(np.sqrt(y))", "I(np.log(y) - x)", "I(n / y)", "log(y)"],
)
def test_any_other_is_refused_by_name(response):
    def log(values):  # a name proves nothing
        return values + 1

    sample = from_formula(f"{response} ~ x", DATA)
    with pytest.raises(smh.HeteroError, match=re.escape(f"cannot undo {response}")):
        ResponseTransform.of(sample)


@pytest.mark.parametrize("response", ["y", "Q('net y')"])
def test_a_plain_column_has_nothing_to_undo(response):
    with pytest.raises(smh.HeteroError, match="has none"):
        transform_of(response)
