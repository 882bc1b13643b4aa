"""Detection limits, and the table of back-calculated standards."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.calibration.twin import by_reml, edges, root, standards
from tests.support import book, close, printed

DATA = standards()


@pytest.mark.parametrize("library", [smh, smf])
def test_din_32645(library):
    limits = smh.detection_limits(library.ols("y ~ x", book("din32645")).fit(), 0.01, 0.01)
    assert " ".join(limits.index) == (
        "critical_response critical_value detection_limit quantitation_limit"
    )
    printed(limits, "3155.39 0.06981 0.1329 0.21195")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("blank", [False, True])
def test_each_limit_meets_its_definition(blank, sign):
    data = standards(blank)
    res = by_reml(data.assign(y=sign * data.y))
    response, value, detection, quantitation = res.detection_limits(0.01, 0.1, 5)
    close(edges(res, 0, 0.02)[int(sign > 0)], response)
    close([res.predict({"x": value})[0], edges(res, detection, 0.2)[int(sign < 0)]], response)

    def surplus(x):
        return abs(res.params @ [0, 1, 2 * x]) * x / 5 - np.ptp(edges(res, x, 0.01)) / 2

    close(quantitation, root(surplus, 15, 15), 1e-8)


def test_replicates():
    res = smh.wls("y ~ x", DATA, weights="1/(25 + x**2)").fit()
    theirs = smf.wls("y ~ x", DATA, weights=DATA.w).fit()
    response, _, detection, quantitation = res.detection_limits(replicates=3)
    at = [edges(theirs, x, 0.1, lambda x: 3 / (25 + x**2)) for x in (0, detection)]
    close([at[0][1], at[1][0]], response)
    width = np.ptp(edges(theirs, quantitation, 0.05, lambda x: 3 / (25 + x**2)))
    close(width / 2 / theirs.params["x"], quantitation / 3, 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        lambda: smh.wls("y ~ x", DATA, weights="1/x**2"),
        lambda: smh.wls("y ~ x", DATA, weights="1/x"),
        lambda: smh.wls("y ~ x", DATA, weights="1/y**2"),
        lambda: smh.fgls("y ~ x", DATA, variance=smh.Power("x")),
        lambda: smh.fgls("y ~ x", DATA, variance=smh.Power("x", 2)),
        lambda: smh.fgls("y ~ x", DATA, variance=smh.Power("_fitted")),
        lambda: smh.fgls("y ~ x", DATA, variance="np.log(x)"),
    ],
)
def test_a_variance_that_vanishes_at_zero(model):
    with pytest.raises(smh.EstimationError, match=r"two-component.*ConstantPower\('x'\)"):
        model().fit().detection_limits()


def test_blanks_anchor_a_power_of_the_response():
    res = smh.fgls("y ~ x", standards(blank=True), variance=smh.Power("_fitted")).fit()
    close(res.detection_limits().critical_response, edges(res, 0, 0.1)[1])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: smh.ols("y ~ np.log(x)", DATA), {}, "undefined at zero"),
        (lambda: smh.fgls("y ~ x", DATA, groups="x"), {}, "unknown between the standards"),
        (lambda: smh.ols("y ~ x", {"x": [1, 2, 3, 4], "y": [2, 5, 1, 6]}), {}, "too flat"),
        (lambda: smf.ols("I(2 * x) ~ x", DATA), {}, "exactly on the curve"),
        (lambda: smh.ols("y ~ x", DATA), {"beta": 0.95}, "beta must"),
        (lambda: smh.ols("y ~ x", DATA), {"alpha": 0}, "alpha must"),
        (lambda: smh.ols("y ~ x", DATA), {"k": 0}, "k must"),
        (lambda: smh.ols("y ~ x", DATA), {"replicates": 0}, "replicates must"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.detection_limits(model().fit(), **options)


def test_limits_that_the_standards_do_not_support():
    with pytest.warns(smh.HeteroWarning, match="quantitation limit is infinite"):
        assert by_reml(DATA).detection_limits(k=100).quantitation_limit == np.inf
    with pytest.warns(smh.HeteroWarning, match="quantitation limit is above the highest"):
        smh.ols("y ~ x", DATA, subset="x < 10").fit().detection_limits(k=10)
    high = {"x": [100, 200, 300, 400], "y": [100.1, 199.8, 300.2, 400]}
    with pytest.warns(smh.HeteroWarning, match="far below the lowest standard"):
        smh.ols("y ~ x", high).fit().detection_limits()


def test_the_table_needs_no_variance_between_the_standards():
    data = standards(blank=True)
    for res in (smh.fgls("y ~ x", data, groups="x"), smf.wls("y ~ x", data, weights=data.w)):
        res = res.fit()
        table, (intercept, slope) = smh.calibration_table(res), res.params
        found = ((data.y - intercept) / slope).groupby(data.x)
        assert table.index.name == "x" and table.n.tolist() == [5, 3, 4, 2, 4, 3]
        close(table[["mean", "sd"]], found.agg(["mean", "std"]), 1e-9)
        close(table.recovery.iloc[1:], 100 * found.mean().iloc[1:] / [2, 8, 30, 120, 500], 1e-9)
        close(table.cv.iloc[1:], (100 * found.std() / found.mean()).iloc[1:], 1e-9)
        assert table.loc[0, ["recovery", "cv"]].isna().all()


def test_a_standard_beyond_the_top_of_a_parabola_spoils_its_level():
    x = np.repeat([1.0, 2, 3, 4], 2)
    data = pd.DataFrame({"x": x, "y": 20 - (x - 4.2) ** 2 + np.tile([0.1, -0.1], 4)})
    with pytest.warns(smh.HeteroWarning, match="never reaches the response in row 6"):
        table = smh.ols("y ~ x + I(x**2)", data).fit().calibration_table()
    assert table["mean"].isna().tolist() == [False, False, False, True]
    close(table["mean"][1], 4.2 - np.sqrt(3.2**2 + np.array([0.1, -0.1])).mean())
