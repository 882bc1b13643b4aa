import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sm_hetero as smh
from sm_hetero.inference import ols_difference
from tests.support import book, close, flat

MOVED = "Weighting has moved"


def firms(seed=0, count=30, curve=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"firm": np.repeat(range(count), 8), "t": np.tile(range(8), count)})
    data["x"], data["g"] = rng.uniform(1, 9, len(data)), data.firm % 3
    errors = rng.normal(size=count)[data.firm] + rng.exponential(size=len(data)) - 1
    data["y"] = data.x + curve * data.x**2 + errors * data.x
    return data.sample(frac=0.9, random_state=0)


def multipliers(data, precision):
    x = np.column_stack([np.ones(len(data)), data.x])
    return x, np.linalg.solve(x.T @ precision @ x, x.T @ precision)


@pytest.mark.parametrize("ols", [smh.wls, smf.wls])
def test_the_error_is_that_of_leaving_each_row_out(ols):
    data = firms()

    def difference(rows):
        return (
            np.polyfit(rows.x, rows.y, 1, w=1 / rows.x)[::-1] - np.polyfit(rows.x, rows.y, 1)[::-1]
        )

    table = smh.compare_with_ols(ols("y ~ x", data, weights=1 / data.x**2).fit())
    shifts = np.array([difference(data.drop(row)) for row in data.index]) - difference(data)
    close(table.difference, difference(data))
    close(table.weighted - table.ols, table.difference)
    close(table.se, np.sqrt((shifts**2).sum(axis=0)), 1e-8)
    gaps = multipliers(data, np.eye(len(data)))[1] - multipliers(data, np.diag(data.x**-2))[1]
    shares = np.array([gaps, gaps * data.x.to_numpy()]) ** 2
    df = np.min(shares.sum(axis=2) ** 2 / (shares**2).sum(axis=2), axis=0)
    close(table.pvalue, np.minimum(4 * stats.t.sf(abs(table.difference / table.se), df), 1))


def test_ols_is_unweighted_even_beside_known_weights():
    table = smh.fgls("y ~ x", firms(), groups="g", weights="1/x").fit().compare_with_ols()
    close(table.ols, smf.ols("y ~ x", firms()).fit().params)


@pytest.mark.parametrize(
    ("arguments", "how"),
    [
        ({"variance": "x"}, {"cov_type": "CR2", "cov_kwds": {"groups": "firm"}}),
        ({"variance": "x"}, {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}),
        ({"variance": "x", "correlation": smh.AR1("firm", "t")}, {}),
        ({"correlation": smh.Toeplitz("firm", "t")}, {}),
        ({"groups": "g", "correlation": smh.Exchangeable("firm")}, {"method": "loo"}),
    ],
)
def test_dependent_rows_are_summed_by_cluster(arguments, how):
    data = firms()
    res, count = smh.fgls("y ~ x", data, **arguments).fit(**how), len(data)
    root, scores = res._fit.whitener.whiten(np.eye(count)), []
    for precision in (np.eye(count), root.T @ root):
        x, rows = multipliers(data, precision)
        scores.append(rows.T * (data.y.to_numpy() - x @ rows @ data.y.to_numpy())[:, None])
    totals = pd.DataFrame(scores[0] - scores[1]).groupby(data.firm.to_numpy()).sum()
    factor = 30 / 29 * (count - 1) / (count - 2)
    close(res.compare_with_ols().se, np.sqrt(factor * (totals**2).sum()), 1e-8)


@pytest.mark.slow
def test_one_series_has_the_spread_of_its_differences():
    rng, tables = np.random.default_rng(0), []
    x = np.cumsum(rng.normal(size=200)) / 5 + rng.normal(size=200)
    for _ in range(100):
        errors = np.convolve(rng.normal(size=260), 0.7 ** np.arange(61), "valid")
        model = smh.fgls("y ~ x", {"x": x, "y": errors}, correlation=smh.AR1())
        tables.append(model.fit("twostep").compare_with_ols().loc["x"])
    found = pd.DataFrame(tables)
    close(found.se.mean(), found.difference.std(), 0.2)


def test_the_note_outlives_the_data():
    res = smh.wls("y ~ x", firms(curve=1.5), weights="1/x**2").fit()
    text, file = flat(res.summary()), io.BytesIO()
    assert f"{MOVED} Intercept and x" in text and "compare_with_ols" in text
    res.save(file, remove_data=True)
    assert flat(smh.load(io.BytesIO(file.getvalue())).summary()) == text
    res.remove_data()
    with pytest.raises(smh.HeteroError, match="remove_data"):
        res.compare_with_ols()


def test_price_is_not_linear_in_carat():
    res = smh.fgls("price ~ carat", book("r_diamonds")).fit("loo", cov_type="HC-FGLS")
    assert MOVED in flat(res.summary()) and res.compare_with_ols().pvalue["carat"] < 1e-3


def test_the_bias_from_skew_is_not_blamed_on_the_mean():
    rng, groups = np.random.default_rng(0), np.repeat(range(400), 5)
    data = pd.DataFrame({"g": groups, "x": rng.normal(size=2000), "y": rng.exponential(size=2000)})
    res = smh.fgls("y ~ x", data, groups="g").fit()
    table = res.compare_with_ols()
    assert table.pvalue["Intercept"] < 0.01 and "The residuals are skewed" in str(table)
    assert MOVED not in flat(res.summary())


@pytest.mark.slow
def test_a_right_mean_is_seldom_noted():
    how = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    fits = (smh.wls("y ~ x", firms(seed), weights="1/x**2").fit(**how) for seed in range(60))
    assert sum(MOVED in flat(res.summary()) for res in fits) <= 4


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + rare"])
@pytest.mark.parametrize("weights", ["1/x**2", "1 + 1e5 * rare"])
def test_a_part_of_many_rows_stands_for_all(formula, weights, monkeypatch):
    monkeypatch.setattr(ols_difference, "_ENOUGH_ROWS", 1500)
    data = firms(count=2000).assign(rare=lambda d: np.arange(len(d)) < 2)
    fit = smh.wls(formula, data, weights=weights).fit()._fit
    part, whole = (ols_difference.OlsDifference.of(fit, None, quick) for quick in (True, False))
    close(part.se, whole.se, 0.15)
    assert not np.array_equal(part.se, whole.se)


def test_what_weights_cannot_move():
    data = firms()
    for res in (smh.fgls("y ~ C(g)", data, groups="g"), smh.wls("y ~ x", data, weights=2.0)):
        assert (res.fit().compare_with_ols().pvalue == 1).all()
    with pytest.raises(smh.HeteroError, match="OLS already"):
        smh.ols("y ~ x", data).fit().compare_with_ols()


@pytest.mark.parametrize("excess", [False, True])
def test_known_variances_are_compared_as_their_weights_are(excess):
    data = firms().assign(y=lambda d: d.y + 3 * d.x**2, v=lambda d: d.x**6)
    res = smh.fgls("y ~ x", data, variance=smh.KnownVariance("v", excess=excess)).fit()
    twin = smh.wls("y ~ x", data, weights=1 / res.fitted_variance).fit()
    close(res.compare_with_ols(), twin.compare_with_ols(), 1e-6)
    assert MOVED in flat(res.summary())
