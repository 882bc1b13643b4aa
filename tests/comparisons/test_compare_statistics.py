"""The statistics that compare() shows on request, and its warnings."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.comparisons.stored import layout, notes
from tests.support import book, close, flat, printed


def shown(*fits, statistics):
    table = smh.compare(*fits, statistics=statistics).xs("coef", axis=1, level=1)
    return table.iloc[-len(statistics) :]


def test_the_criteria_are_statsmodels():
    fits = [smf.ols("y ~ x", layout()).fit(), smf.wls("y ~ a", layout(), weights=layout().w).fit()]
    table = shown(*fits, statistics=["BIC", "aic", "llf", "n_params"])
    assert list(table.index) == ["bic", "aic", "llf", "n_params"]
    close(table.T, [[res.bic, res.aic, res.llf, len(res.params)] for res in fits])


def test_variance_parameters_are_counted():
    res = smh.fgls("y ~ x", layout(), groups="a").fit("ml")
    table = shown(res.ols_results, res, statistics=["n_params", "aic", "llf"])
    close(table.loc["n_params"], [2, 4])
    close(table.loc["aic"], 2 * table.loc["n_params"] - 2 * table.loc["llf"])


def test_press_equals_refitting_without_each_row():
    data = layout()[:20]
    rests = (data.drop(row) for row in data.index)
    fits = (smf.wls("y ~ x", rest, weights=rest.w).fit() for rest in rests)
    errors = data.y - [res.predict(data)[row] for row, res in enumerate(fits)]
    res = smh.wls("y ~ x", data, weights="w").fit()
    table = shown(res, statistics=["press", "press_unweighted"])
    close(table.iloc[:, 0], [data.w @ errors**2, errors @ errors])


def test_the_restricted_likelihoods_of_the_squid_are_nlmes():
    formula, data = "Testisweight ~ DML * C(MONTH)", book("zuur_squid")
    fits = [
        smh.ols(formula, data).fit(),
        smh.fgls(formula, data, groups="MONTH").fit("reml"),
        smh.fgls(formula, data, variance=smh.Power("DML")).fit("reml"),
    ]
    printed(shown(*fits, statistics=["llf_reml"]), "-1851.042 -1771.218 -1710.509")


UNLIKE = [
    (lambda d: smh.ols("y ~ a + x", d[1:]).fit(), "aic", "rows or responses"),
    (lambda d: smh.ols("np.log(y) ~ a + x", d).fit(), "bic", "rows or responses"),
    (lambda d: smh.ols("np.log(y) ~ a + x", d).fit(), "press_unweighted", "rows or responses"),
    (lambda d: smh.ols("y ~ a + w", d).fit(), "llf_reml", "regressors"),
    (lambda d: smh.ols("y ~ C(a, Sum) + x", d).fit(), "llf_reml", "codings"),
    (lambda d: smh.ols("y ~ a + x", d).fit(), "press", "weights"),
    (lambda d: smh.fgls("y ~ a + x", d, groups="b").fit("ml"), "aic", "different methods"),
]


@pytest.mark.parametrize(("other", "statistic", "reason"), UNLIKE)
def test_fits_that_cannot_be_compared(other, statistic, reason):
    fits = smh.fgls("y ~ a + x", layout(), groups="a").fit("reml"), other(layout())
    with pytest.warns(smh.HeteroWarning, match=f"by {statistic}: .*{reason}") as caught:
        table = smh.compare(*fits, statistics=["nobs", statistic])
    assert len(caught) == 1 and reason in notes(table)
    assert np.isfinite(table.loc[statistic, (slice(None), "coef")]).all()
    assert not smh.compare(*fits).attrs  # the usual table neither warns nor notes


def test_the_order_of_rows_and_terms_is_no_obstacle():
    fits = smh.ols("y ~ x + w", layout()).fit(), smf.ols("y ~ w + x", layout()[::-1]).fit()
    table = shown(*fits, statistics=["aic", "llf_reml", "press"])
    close(table.iloc[:, 0], table.iloc[:, 1])


def test_a_likelihood_short_of_its_maximum_is_noted():
    model = smh.fgls("y ~ x", layout(), groups="a")
    assert "method='ml' would" in notes(smh.compare(model.fit(), statistics="aic"))
    assert not notes(smh.compare(model.fit("ml"), statistics="aic"))


@pytest.mark.parametrize(("given", "message"), [(["aicc"], "'aic'"), (True, "must be a list")])
def test_mistakes(given, message):
    with pytest.raises(smh.HeteroError, match=message):
        smh.compare(smh.ols("y ~ x", layout()).fit(), statistics=given)


def test_a_table_of_fits_prints_no_nan_and_whole_counts():
    small, large = (smh.ols(f, smh.datasets.education()).fit() for f in ("Y ~ X1", "Y ~ X1 + X2"))
    table = smh.compare(small, large)
    assert (table.dtypes == "float64").all() and table.loc["X2"].isna().sum() == 3
    for own in (table, table.round(3), table.T, small.group_fits("Region").iloc[:, 9:]):
        for text in (repr(own), own._repr_html_(), own.to_string(), own.to_html(), own.to_latex()):
            assert "NaN" not in text and "50.0" not in text and "13.0" not in text
    assert r"nobs & 50 &  &  & 50 &  &  \\" in table.to_latex(float_format="%.2f")
    assert "X1 0.06 0.01 5.31" in flat(table.to_string(float_format="{:.2f}".format))
    assert "X2 - - -" in flat(table.to_string(na_rep="-"))
