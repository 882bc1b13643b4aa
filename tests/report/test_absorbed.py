"""The report of a fit with absorbed effects is that of the fit with dummies."""

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.report import trial
from tests.support import close


def panel(response, firms=12, years=10):
    rng, nobs = np.random.default_rng(2), firms * years
    data = pd.DataFrame({"firm": np.arange(nobs) // years, "e": rng.normal(size=nobs)})
    data = data.assign(x=rng.uniform(1, 9, nobs), z=rng.normal(size=nobs))
    return data.assign(y=eval(response, {"np": np}, data) + data.firm % 5)


@pytest.mark.parametrize(
    ("response", "kinds"),
    [
        ("x + e", []),
        ("x + x * z + e", ["curvature"]),
        ("x + x * e / 3", ["spread"]),
        ("x + e + 9 * (e == e[7])", ["rows"]),
    ],
)
def test_absorbed_effects_get_the_advice_of_dummies(response, kinds):
    absorbed = smh.ols("y ~ x + z", panel(response), absorb="firm").fit().diagnose().findings
    dummies = smh.ols("y ~ x + z + C(firm)", panel(response)).fit().diagnose().findings
    assert [f.kind for f in absorbed] == [f.kind for f in dummies] == kinds
    for ours, theirs in zip(absorbed, dummies, strict=True):
        assert ours.call == theirs.call.replace(" + C(firm)", "")
        close(ours.apply().params["x"], theirs.apply().params["x"], 1e-5)


def test_many_short_series_are_thinned_whole_and_not_called_dependent(monkeypatch):
    monkeypatch.setattr(trial, "MOST_ROWS", 600)
    res = smh.ols("y ~ x + z", panel("x + x * z + e", 1000, 3), absorb="firm").fit()
    assert [f.call for f in res.diagnose().findings] == ["res.refit('y ~ x + z + x:z')"]
