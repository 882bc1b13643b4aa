"""Short runs of the two studies of the report, and a fit too large to be searched whole."""

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.report import trial
from tests.studies.false_alarms import quiet_share
from tests.studies.planted_faults import FAULTS, right_share


@pytest.mark.slow
def test_clean_data_seldom_give_a_finding():
    assert quiet_share(50, 3, 4, "normal", samples=100) >= 0.85


@pytest.mark.slow
def test_the_first_advice_is_usually_right():
    shares = [right_share(name, samples=3) for name in FAULTS]
    assert min(shares) > 0 and np.mean(shares) >= 0.8


def test_remedies_chosen_on_some_rows_judge_them_all(monkeypatch):
    monkeypatch.setattr(trial, "MOST_ROWS", 500)
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(1, 9, 5000)})
    data["y"] = data.x**2 + data.x * rng.normal(size=5000)
    data.loc[data.x.idxmin(), "y"] += 9  # far out for its own spread, and for no other
    *_, last = smh.ols("y ~ x", data).fit().diagnose().findings
    assert last.title == f"Row {data.x.idxmin()} is an outlier."
    assert "I(x ** 2)" in last.call and "variance=" in last.call
