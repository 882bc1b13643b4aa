"""The degrees of freedom of a prediction at every row, against their definition."""

import numpy as np
import pandas as pd
import pytest

import sm_hetero as smh
from sm_hetero.inference.quartic import form_pays
from tests.support import close


@pytest.fixture(scope="module")
def panel():
    rng, nobs = np.random.default_rng(0), 120
    data = pd.DataFrame(rng.lognormal(size=(nobs, 4)), columns=["x", "z", "w", "y"])
    data.loc[0, "z"] = 300  # a leverage near 1
    counts = {"firm": 15, "year": 3, "town": 30}
    data = data.assign(**{k: rng.permutation(np.arange(nobs) % v) for k, v in counts.items()})
    return data.assign(row=np.arange(nobs), treated=1.0 * (data.town == 0))


def dense_df(x, weights, groups, contrasts):
    """Return Satterthwaite's df, with every n-by-n matrix formed."""
    whitened = x * np.sqrt(weights)[:, None]
    pull = np.linalg.pinv(whitened)
    maker, sums = np.eye(len(x)) - whitened @ pull, []
    for rows in (groups == group for group in np.unique(groups)):
        values, vectors = np.linalg.eigh(maker[np.ix_(rows, rows)])
        half = vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9]) / weights[rows, None]
        left, singular, _ = np.linalg.svd(half, full_matrices=False)
        adjustment = left / singular @ left.T / weights[rows]
        sums.append(contrasts @ pull[: contrasts.shape[1], rows] @ adjustment @ maker[rows])
    omega = np.einsum("gci,hci->cgh", sums, sums)
    return np.einsum("cgg->c", omega) ** 2 / (omega**2).sum(axis=(1, 2))


@pytest.mark.filterwarnings("ignore:The residuals of a cluster cannot show")
@pytest.mark.parametrize("absorb", [[], ["firm"], ["firm", "year"]], ids=str)
@pytest.mark.parametrize("clusters", ["row", "town", "year", "firm"])
def test_many_contrasts_have_the_df_of_the_definition(panel, clusters, absorb):
    model = smh.wls("y ~ x + z + treated", panel, weights="w", absorb=absorb or None)
    how = ("HC2-BM", None) if clusters == "row" else ("CR2", {"groups": clusters})
    covariance = model.fit(cov_type=how[0], cov_kwds=how[1])._covariance
    x = np.column_stack([model.exog, *(pd.get_dummies(panel[name]) for name in absorb)])
    contrasts = model.exog
    expected = dense_df(x, panel.w.to_numpy(), panel[clusters].to_numpy(), contrasts)
    assert form_pays(contrasts) and not form_pays(contrasts[:3])
    close(covariance.contrast_df(contrasts), expected, 1e-7)
    close(covariance.contrast_df(contrasts[:3]), expected[:3], 1e-7)


def test_a_contrast_that_the_clusters_hardly_show_keeps_its_digits(panel):
    with pytest.warns(smh.HeteroWarning, match="rests on that cluster"):
        res = smh.ols("y ~ 0 + treated + I(x * (1 - treated))", panel).fit(
            cov_type="CR2", cov_kwds={"groups": "town"}
        )
    contrasts = np.column_stack([np.ones(20), np.geomspace(1e-3, 10, 20)])
    expected = dense_df(res.model.exog, np.ones(len(panel)), panel.town.to_numpy(), contrasts)
    close(res._covariance.contrast_df(contrasts), expected, 1e-7)


@pytest.mark.parametrize("count", [2, 12])
def test_a_joint_hc2_test_has_the_df_of_cr2_on_single_rows(panel, count, monkeypatch):
    monkeypatch.setattr("sm_hetero.inference.bell_mccaffrey._CELLS", 6000)
    model = smh.wls("y ~ x + z + C(firm)", panel, weights="w")
    ours, theirs = (
        model.fit(cov_type=name, cov_kwds=keywords).f_test(np.eye(17)[-count:])
        for name, keywords in (("HC2-BM", None), ("CR2", {"groups": "row"}))
    )
    close([ours.fvalue, ours.df_denom], [theirs.fvalue, theirs.df_denom], 1e-7)
