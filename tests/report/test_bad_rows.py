"""Bad rows cannot hide one another, pass for another fault, or be deleted in place of a curve."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from sm_hetero.diagnostics.adapter import view_of
from sm_hetero.report import rows, trial
from tests.report.test_advice import follow, kinds
from tests.support import EDU, book, close, printed


def dropped(res, finding):
    return sorted(set(res.resid.index) - set(finding.apply().resid.index))


def contaminated(nobs=150):
    """A fifth of each level's rows are far out in x, with the responses that they had."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.uniform(1, 9, nobs), "w": rng.uniform(1, 3, nobs)})
    data["g"], data["rare"] = data.index % 10, data.index >= nobs - 2
    data["y"] = 2 * data.x + data.g + 9 * data.rare + rng.normal(size=nobs) / data.w**0.5
    data.loc[: nobs // 5 - 1, "x"] = rng.normal(20, 1, nobs // 5)
    return data


@pytest.mark.parametrize(
    "model",
    [
        lambda data: smh.ols("y ~ x + C(g) + rare", data),
        lambda data: smh.wls("y ~ x + rare", data, weights="w", absorb="g"),
        lambda data: smh.fgls("y ~ x + g + rare", data, variance=smh.Power("x")),
    ],
)
def test_a_fifth_of_the_rows_cannot_hide(model):
    res = model(contaminated()).fit()
    assert dropped(res, res.diagnose().findings[0]) == list(range(30))


@pytest.mark.parametrize("seed", range(3))
def test_half_a_level_of_bad_rows_hides_none(seed):
    rng, bad = np.random.default_rng(seed), [*range(0, 30, 2), *range(35, 120, 10)]
    data = pd.DataFrame({"x": rng.uniform(1, 9, 120), "g": np.arange(120) // 10})
    data["y"] = 2 * data.x + data.g + rng.normal(size=120)
    data.loc[bad, "x"] = rng.normal(20, 1, len(bad))
    res = smh.ols("y ~ x", data, absorb="g").fit()
    assert dropped(res, res.diagnose().findings[0]) == bad


@pytest.mark.parametrize("bend", [0, 0.12])
def test_a_square_may_not_turn_back_to_reach_a_row(bend):
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(10, 20, 100), -10)
    y = 2 * x + bend * (x - 15) ** 2 + rng.normal(size=101) - 30
    y[100] = 25 if bend else 0
    findings = smh.ols("y ~ x", {"x": x, "y": y}).fit().diagnose().findings
    assert findings[0].call == "res.refit(drop=100)"
    assert kinds(findings).count("curvature") == bool(bend)


def test_masked_rows_are_found_beyond_the_sample_that_shows_them(monkeypatch):
    monkeypatch.setattr(trial, "MOST_ROWS", 300)
    res = smh.ols("y ~ x + g + rare", contaminated(1500)).fit()
    assert dropped(res, res.diagnose().findings[0]) == list(range(300))


def test_a_row_is_measured_as_by_a_dummy_of_its_own():
    data, out = contaminated(), np.array([3, 4, 50])
    sizes = rows._sizes(view_of(smh.wls("y ~ x", data, weights="w", absorb="g").fit()), out)
    for row in (3, 50, 70):
        rest = data.assign(own=1.0 * (data.index == row)).drop(np.setdiff1d(out, row))
        close(
            sizes[row],
            abs(smf.wls("y ~ x + C(g) + own", rest, weights=rest.w).fit().tvalues.own),
            1e-6,
        )


def test_ten_rows_are_bad_together():
    (finding,), end = follow(smh.ols("Y ~ X1 + X2 + X3", book("r_hbk")).fit())
    assert finding.call == f"res.refit(drop={list(range(10))})" and end.f_pvalue > 0.05


def test_a_deletion_hides_no_curve():
    res = smh.ols("time ~ dist + climb", book("r_hills")).fit()
    (row, curve), end = follow(res)
    assert row.title == "Knock Hill is an outlier." and end.nobs == 34
    assert "square of climb, the AIC falls by 28.0" in curve.evidence
    assert res.diagnose().findings[-1].apply().params.equals(end.params)


def test_a_gross_error_comes_before_a_log():
    rng = np.random.default_rng(0)
    height = rng.normal(170, 9, 200)
    data = pd.DataFrame(
        {"height": height, "weight": np.exp(height / 40 + rng.normal(size=200) / 9)}
    )
    data.loc[11] = data.loc[11].to_numpy()[::-1]
    first, second, *_ = smh.ols("weight ~ height", data).fit().diagnose().findings
    assert first.call == "res.refit(drop=11)" and "np.log(weight)" in second.call


def test_a_gross_error_comes_before_dependence():
    data = book("r_usmacrog")
    data.loc[100, "consumption"] *= 10
    assert kinds(smh.ols("consumption ~ dpi", data).fit().diagnose().findings)[:2] == [
        "rows",
        "dependence",
    ]


def test_weights_do_not_hide_the_row_that_made_them(edu):
    (finding,), end = follow(smh.fgls(EDU, edu, groups="Region").fit())
    assert finding.title.startswith("AK is an outlier")
    printed(end.params, "-316.024 0.062 0.874 0.029")


def test_a_small_noisy_group_is_weighted_and_not_deleted():
    rng, g = np.random.default_rng(0), np.arange(100) % 5
    data = pd.DataFrame({"x": rng.normal(size=100), "g": g})
    data["y"] = data.x + np.where(g, 1, 10) * rng.normal(size=100)
    followed, end = follow(smh.ols("y ~ x", data).fit(), "g")
    assert kinds(followed) == ["spread"] and end.nobs == 100


def test_a_square_may_not_rest_on_the_one_row_that_it_excuses():
    rng, x = np.random.default_rng(7), np.append(np.linspace(0, 7, 24), 25)
    data = pd.DataFrame({"x": x, "y": 2 * x + rng.normal(size=25) + 25 * (x == 25)})
    curve = "y ~ x + I(x**2)"
    assert smf.ols(curve, data).fit().pvalues.iloc[2] < 1e-6
    assert smf.ols(curve, data[:24]).fit().pvalues.iloc[2] > 0.15
    assert smh.ols("y ~ x", data).fit().diagnose().findings[0].call == "res.refit(drop=24)"


@pytest.mark.parametrize("seed", range(2))
def test_a_curve_and_an_error_do_not_hide_each_other(seed):
    rng, x = np.random.default_rng(seed), np.linspace(-1, 1, 17)
    y = 9 * x + x**2 + rng.normal(size=17) / 10 + 1.8 * (np.arange(17) == 9)
    row, curve = smh.ols("y ~ x", {"x": x, "y": y}).fit().diagnose().findings
    assert row.kind == "rows" and curve.call == "res.refit('y ~ x + I(x ** 2)', drop=9)"
