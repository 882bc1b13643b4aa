"""A size past a limit is refused before the work is done, and the manual lists each limit."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero import limits
from sm_hetero.design import expansion
from sm_hetero.design.formula import parse
from tests.support import ROOT, close, same_fit

NAMES = [f"x{i}" for i in range(40)]
WIDE = pd.DataFrame(np.random.default_rng(1).normal(size=(400, 41)), columns=["y", *NAMES])
WIDE["g"] = np.arange(400) // 2
HUGE_SIDES = [
    " * ".join(NAMES[:24]),
    f"({' + '.join(NAMES)})**8",
    f"({' * '.join(NAMES[:9])})**500",
    ":".join(f"({a} + {b})" for a, b in zip(NAMES[::2], NAMES[1::2], strict=True)),
    ":".join(f"C(0 * {name})" for name in NAMES[:24]),
    "bs(x0, df=10**8)",
    "bs(x0, 30, degree=21)",
    "cr(x0, 10**8)",
    "cc(x0, knots=range(10**8))",
    "te(cr(x0, 80), cr(x1, 80))",
    "C(g, Poly)",
    "C(g % 3, Poly(range(10**8)))",
    "C(g % 3, range(10**8))",
    "C(g, levels=range(10**8))",
]


def refused_in_little_memory(call):
    tracemalloc.start()
    try:
        with pytest.raises(smh.DataError, match="past the limit of"):
            call()
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("side", HUGE_SIDES, ids=lambda side: side[:24])
def test_in_any_formula(side):
    res = smh.ols("y ~ x0", WIDE).fit()
    refused_in_little_memory(lambda: smh.ols(f"y ~ {side}", WIDE))
    for call in (
        lambda: smh.fgls("y ~ x0", WIDE, variance=side).fit(),
        lambda: smh.stepwise(f"y ~ {side}", WIDE),
        lambda: res.refit(f". ~ . + {side}"),
        lambda: res.breusch_pagan(side),
    ):
        with pytest.raises(smh.DataError, match="past the limit of"):
            call()


class EveryFiveLeftOut:
    def get_n_splits(self, x, y):
        return math.comb(len(x), 5)

    def split(self, x, y):
        raise AssertionError("the splits were made")


@pytest.mark.parametrize(
    "call",
    [
        lambda res: smh.ols("y ~ .**4", WIDE),
        lambda res: res.bootstrap(10**10),
        lambda res: res.bootstrap(10**7),
        lambda res: res.ramsey_reset(range(2, 10**6)),
        lambda res: res.boxcox(range(10**30)),
        lambda res: res.serial_correlation(lags=10**9),
        lambda res: res.marginal_means("x0", at={"x0": range(10**9)}),
        lambda res: res.inverse_prediction(range(10**9)),
        lambda res: res.cross_validate(EveryFiveLeftOut()),
        lambda res: smh.best_subsets("y ~ . - g", WIDE, nbest=10**9),
    ],
)
def test_other_sizes(call):
    res = smh.ols("y ~ . - g", WIDE).fit()
    refused_in_little_memory(lambda: call(res))


def test_sizes_that_grow_with_the_rows():
    y, x = np.random.default_rng(2).normal(size=(2, 100_000))
    res = smh.OLS(y, x).fit()
    refused_in_little_memory(lambda: res.serial_correlation(lags=4_000))
    refused_in_little_memory(lambda: res.ramsey_reset(range(2, 4_000)))
    refused_in_little_memory(lambda: res.bootstrap(5_000_000))


def test_pairs_of_many_levels():
    data = pd.DataFrame(
        {"y": np.random.default_rng(3).normal(size=1200), "g": np.arange(1200) // 2}
    )
    res = smh.ols("y ~ C(g)", data).fit()
    for call in (lambda: res.t_test_pairwise("C(g)"), lambda: res.pairwise("g")):
        with pytest.raises(smh.DataError, match="179,700 pairs"):
            call()
    few = data[data.g < 150]
    pairs = smh.ols("y ~ C(g)", few).fit().t_test_pairwise("C(g)").result_frame
    close(pairs["std err"], np.sqrt(few.groupby("g").y.var().mean()))


def test_a_large_request_for_little_is_not_refused(edu):
    assert len(smh.best_subsets("Y ~ X1 + X2 + X3", edu, nbest=10**9).table) == 8
    same_fit(smh.ols("Y ~ (X1 + X2)**1000000", edu).fit(), smf.ols("Y ~ X1 * X2", edu).fit())
    assert len(parse("y ~ " + " * ".join(["(a + b + c)"] * 30)).terms) == 8


@pytest.mark.parametrize(
    "side",
    ["(a + b + c + d)**3", "a * b * c", "(a + b) / (c + d)", "(a + b):(b + c + d)", "(a*b - a)*c"],
)
def test_the_count_of_terms_is_patsys(side, monkeypatch):
    count = len(patsy.ModelDesc.from_formula(f"y ~ 0 + {side}").rhs_termlist)
    monkeypatch.setattr(expansion, "TERMS", limits.Limit(count, "terms", ""))
    parse.__wrapped__(f"y ~ {side}")
    monkeypatch.setattr(expansion, "TERMS", limits.Limit(count - 1, "terms", ""))
    with pytest.raises(smh.DataError, match="past the limit"):
        parse.__wrapped__(f"y ~ {side}")


def test_the_manual_lists_every_limit():
    manual = (ROOT / "docs/input.md").read_text(encoding="utf-8")
    sizes = [limit.most for limit in vars(limits).values() if isinstance(limit, limits.Limit)]
    assert len(sizes) > 10
    assert [most for most in sizes if manual.count(f"| {most:,} |") < sizes.count(most)] == []
