"""Slopes in place of means."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.comparisons.emmeans import EMMEANS, equals
from tests.comparisons.stored import layout, notes
from tests.support import book, close

SLOPES = EMMEANS["slopes"]
STEP = 2e-5  # the error of emtrends' forward difference


@pytest.mark.parametrize("library", [smh, smf], ids=["ours", "statsmodels"])
def test_against_emtrends(library):
    data = layout()
    res = library.wls("y ~ a * b * np.log(x) + a:I(x**2) + x:w", data, weights=data.w).fit()
    spline = library.ols("y ~ a * bs(x, df=4) + b", data).fit()
    logs = library.ols("y ~ a * np.log(x)", data).fit()
    tables = {
        "at_mean": smh.marginal_means(res, "a", slope="x"),
        "averaged": smh.marginal_means(res, "a", {"x": [3, 9], "b": ["b1", "b3"]}, slope="x"),
        "along": smh.marginal_means(res, "a:x", {"x": [3, 9]}, slope="x"),
        "spline": smh.marginal_means(spline, "a", slope="x"),
        "term": smh.marginal_means(logs, "a", slope="np.log(x)"),
    }
    for name, table in tables.items():
        equals(table, "slope", SLOPES[name], STEP)
    equals(smh.pairwise(res, "a", slope="x"), "difference", SLOPES["pairs"], STEP)
    equals(smh.contrast(res, "b", "poly", slope="x"), "estimate", SLOPES["poly"], STEP)
    assert "interaction of a with b, so" in notes(tables["at_mean"])


def test_rats_on_three_diets():
    res = smh.fgls("weight ~ Time*C(Diet)", book("nlme_bodyweight"), groups="Diet").fit("reml")
    expected = [[0.359639, 0.064710], [0.965478, 0.490381], [0.657977, 0.162472]]
    close(res.marginal_means("Diet", slope="Time")[["slope", "se"]], expected, 1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_slope_is_the_derivative_in_any_units(unit):
    res = smh.ols("y ~ np.log(x) + np.sqrt(x)", layout().assign(x=lambda d: d.x * unit)).fit()
    x = unit * np.array([1e-6, 1, 5, 1e3])
    expected = res.params["np.log(x)"] / x + res.params["np.sqrt(x)"] / 2 / np.sqrt(x)
    close(res.marginal_means("x", {"x": x}, slope="x")["slope"], expected, 1e-7)


@pytest.mark.parametrize("kind", [int, "float32"])
def test_years(kind):
    data = layout().assign(year=lambda d: (2000 + d.site).astype(kind))
    res = smh.ols("y ~ center(year) + I((year - 2000)**2)", data).fit()
    slope = res.marginal_means("year", {"year": 2005}, slope="year")["slope"]
    close(slope, res.params @ [0, 1, 10], 1e-7)


def test_the_ends_of_a_spline_and_the_right_of_a_corner():
    data = layout()
    at = {"x": [data.x.min(), 6, data.x.max()]}
    spline = smh.ols("y ~ bs(x, knots=[6], degree=1)", data).fit()
    broken = smh.ols("y ~ x + np.maximum(x - 6, 0)", data).fit()
    left, right = broken.params.iloc[1:].cumsum()
    for res in (spline, broken):
        close(res.marginal_means("x", at, slope="x")["slope"], [left, right, right], 1e-7)


def test_without_rows():
    res = smh.ols("y ~ a * np.log(x)", layout()).fit()
    before = res.marginal_means("a", {"x": 4}, slope="x")
    res.remove_data()
    close(res.marginal_means("a", {"x": 4}, slope="x"), before, 1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.marginal_means("a", slope="b"), "one numeric covariate"),
        (lambda res: res.marginal_means("a", slope="site"), "one numeric covariate"),
        (lambda res: res.marginal_means("a", slope="z"), "slope names 'z'"),
        (lambda res: res.marginal_means("a", slope=["x"]), "slope names"),
        (lambda res: res.marginal_means("a", slope="x", back_transform=True), "no single back"),
        (lambda res: res.pairwise("b", slope="x"), "every level of b the same slope"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(smh.HeteroError, match=message):
        call(smh.ols("np.log(y) ~ a * x + b + C(site)", layout()).fit())


@pytest.mark.parametrize("formula", ["y ~ x + I(x**2)", "y ~ bs(x, df=2, degree=2)"])
def test_the_error_of_a_derivative_is_not_taken_for_an_effect(formula):
    res = smh.ols(formula, layout()).fit()
    table = res.contrast("x", "poly", at={"x": [3.1, 5.2, 7.3]}, slope="x")
    assert table["estimate"]["quadratic"] == 0 and np.isnan(table["pvalue"]["quadratic"])
    assert "no room for 'quadratic'" in notes(table)
