"""Doses in the units of their column, whatever the transform."""

import numpy as np
import pytest

import sm_hetero as smh
from tests.support import close


def fit(data, term, subset=None):
    model = smh.dose_response(f"dead ~ {term}", data, trials="n", subset=subset)
    return model.fit("ml", "pearson")


@pytest.mark.parametrize(
    ("term", "subset", "inverse"),
    [
        ("np.log10(dose + 1)", None, lambda t: 10**t - 1),
        ("np.log(dose + 1e-7)", "dose > 0", lambda t: np.exp(t) - 1e-7),
        ("np.sqrt(dose)", None, np.square),
        ("np.arcsinh(dose)", None, np.sinh),
        ("I(dose / 1e9)", "dose < 10", lambda t: 1e9 * t),
        ("np.log10(1000 * dose)", "dose > 0", lambda t: 10**t / 1000),
        ("I(-np.log10(dose))", "dose > 0", lambda t: 10**-t),
        ("I(dose ** -0.1)", "dose > 0", lambda t: t**-10),
    ],
)
def test_a_transform_is_undone_only_on_request(batches, term, subset, inverse):
    res, p = fit(batches, term, subset), np.array([0.4, 0.8])
    own = res.effective_dose(p, method="fieller")
    assert own.columns.name == res.params.index[1]
    close(own.estimate, (np.log(p / (1 - p)) - res.params.iloc[0]) / res.params.iloc[1])
    table = res.effective_dose(p, method="fieller", units="column")
    assert table.columns.name == "dose"
    close(table.estimate, inverse(own.estimate))
    close(table[["lower", "upper"]], np.sort(inverse(own[["lower", "upper"]])))
    step = 1e-5 * own.se
    close(table.se, abs(inverse(own.estimate + step) - inverse(own.estimate - step)) / 2e-5, 1e-7)
    assert res.plot(units="column").axes[0].get_xlabel() == "dose"


def test_the_default_undoes_only_a_plain_log_and_by_its_values(batches):
    def lg(dose):
        return np.log10(dose)

    log = lg  # noqa: F841 - the formula reads it
    expected = fit(batches, "np.log10(dose)", "dose > 0").effective_dose()
    for term, is_plain in [
        ("log(dose)", True),
        ("I(np.log2(Q('dose')))", True),
        ("np.log(batches['dose'])", True),
        ("lg(dose)", False),
        ("np.log10(abs(dose))", False),
        ("I(np.log(dose) / np.log(10))", False),
    ]:
        model = smh.dose_response(f"dead ~ {term}", batches, trials="n", subset="dose > 0")
        res = model.fit("ml", "pearson")
        close(res.effective_dose(units="column"), expected)
        close(res.effective_dose().lower, expected.lower if is_plain else np.log10(expected.lower))
    res = fit(batches, "np.log10(dose)", "dose > 0")
    close(10 ** res.effective_dose(units="regressor").lower, expected.lower)


def test_beyond_the_reach_of_a_transform(batches):
    res = fit(batches, "np.sqrt(dose)")
    at_zero = res.predict({"dose": 0}).iloc[0]
    assert res.effective_dose(at_zero + 0.01, units="column").lower.iloc[0] == 0
    with pytest.warns(smh.HeteroWarning, match="No value of dose"):
        assert np.isnan(res.effective_dose(at_zero - 0.01, units="column").estimate.iloc[0])


@pytest.mark.parametrize(
    "term", ["I((dose - 5) ** 2)", "np.log1p(dose / n)", "np.minimum(dose, 8)"]
)
def test_what_cannot_be_undone(batches, term):
    with pytest.raises(smh.HeteroError, match="not a monotone function of one column"):
        fit(batches, term).effective_dose(units="column")


def test_an_interval_that_holds_no_dose_is_nan():
    data = {"dose": [0, 1, 4, 9, 16], "dead": [9, 17, 24, 33, 36], "n": [40] * 5}
    res = fit(data, "np.sqrt(dose)")
    assert res.effective_dose(0.01, units="regressor")["upper"].item() < 0  # no square root is
    with pytest.warns(smh.HeteroWarning, match="No value of dose"):
        assert res.effective_dose(0.01, units="column").isna().all(axis=None)
