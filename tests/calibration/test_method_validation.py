"""Each standard's relative error, and ICH's limits."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.calibration.twin import standards
from tests.support import book, close


@pytest.mark.parametrize("power", [0, 1, 2])
def test_each_standard_read_back(power):
    data = book("rl95_toluene").set_axis(["x", "y"], axis=1).sample(frac=1, random_state=1)
    slope, intercept = np.polyfit(data.x, data.y, 1, w=data.x ** (-power / 2))
    found = (data.y - intercept) / slope
    errors = 100 * (found - data.x) / data.x
    res = smh.wls("y ~ x", data, weights=f"1/x**{power}").fit()
    table = res.calibration_table(each_standard=True)
    close(table, np.column_stack([data.x, data.y, found, errors]), 1e-8)
    assert table.index.equals(data.index) and f"{errors.abs().sum():.1f}%" in repr(table)
    for each in (table, res.calibration_table()):
        close(each.attrs["sum_abs_error"], errors.abs().sum())


def test_blanks_have_no_relative_error():
    data = standards(blank=True).dropna()
    table = smh.ols("y ~ x", data).fit().calibration_table(each_standard=True)
    assert table["relative_error"].isna().equals(data.x == 0)
    close(table.attrs["sum_abs_error"], table["relative_error"].abs().sum())


@pytest.mark.parametrize("library", [smh, smf], ids=["ours", "statsmodels"])
@pytest.mark.parametrize("sign", [1, -1])
def test_ich_limits_of_a_line(library, sign):
    data = book("rl95_cadmium").set_axis(["x", "y"], axis=1).assign(y=lambda d: sign * d.y)
    line, res = smf.ols("y ~ x", data).fit(), library.ols("y ~ x", data).fit()
    sigmas = {"residual": line.scale**0.5, "intercept": line.bse["Intercept"]}
    for source, sigma in (sigmas | {"blanks": data.y[data.x == 0].std()}).items():
        limits = smh.detection_limits(res, method="ich", sigma=source)
        close(limits, [sigma, *np.array([3.3, 10]) * sigma / abs(line.params["x"])])
    assert limits.index.tolist() == ["sigma", "detection_limit", "quantitation_limit"]


def test_ich_limits_after_weighting():
    data = standards()
    floor = smh.wls("y ~ x", data, weights="1/(25 + x**2)").fit()
    close(floor.detection_limits(method="ich")["sigma"], 5 * floor.scale**0.5)
    vanishing = smh.wls("y ~ x", data, weights="1/x**2").fit()
    with pytest.raises(smh.EstimationError, match=r"vanishes.*sigma='intercept'"):
        vanishing.detection_limits(method="ich")
    limit = vanishing.detection_limits(method="ich", sigma="intercept")["detection_limit"]
    close(limit, 3.3 * vanishing.bse["Intercept"] / vanishing.params["x"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ich", "sigma": "blanks"}, "two different readings"),
        ({"method": "ich", "sigma": "intercept"}, "a formula that has one"),
        ({"method": "ich", "alpha": 0.01}, "factors are fixed"),
        ({"sigma": "blanks"}, "Add method='ich'"),
        ({"method": "din"}, "method must be one of"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.ols("y ~ 0 + x", standards()).fit().detection_limits(**options)
