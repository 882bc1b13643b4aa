"""Cross-validation of prediction intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import close, flat


def rows(nobs=120):
    rng = np.random.default_rng(3)
    x, g = rng.uniform(1, 4, nobs), rng.choice(3, nobs, p=[0.5, 0.3, 0.2])
    y = 9 + 2 * x + (1 + g) * rng.standard_normal(nobs)
    data = pd.DataFrame({"y": y, "x": x, "g": np.array(list("cab"))[g]})
    data = data.assign(w=rng.uniform(0.5, 2, nobs), firm=data.index % 12, year=data.index // 12)
    data.loc[5, "x"] = np.nan
    return data.assign(fold=data.firm % 3).sample(frac=1, random_state=0)


FITS = {
    "statsmodels": lambda d: smh.ols("y ~ x", d).fit(cov_type="HC1"),
    "known weights": lambda d: smh.wls("y ~ x", d, weights="w").fit(cov_type="fixed scale"),
    "groups": lambda d: smh.fgls("y ~ x", d, groups="g").fit("loo", cov_type="HC-FGLS"),
    "crossed": lambda d: smh.fgls("y ~ x", d, groups=["g", "I(x > 2)"], weights="w").fit(),
    "fitted": lambda d: smh.fgls("y ~ x", d, variance=smh.Power("_fitted")).fit(),
    "reml": lambda d: smh.fgls("y ~ x", d, variance=smh.LogLinear()).fit(
        "reml", cov_type="kenward-roger"
    ),
    "clusters": lambda d: smh.ols("y ~ x", d).fit(cov_type="cluster", cov_kwds={"groups": "firm"}),
    "absorbed": lambda d: smh.ols("y ~ x", d, absorb="year").fit(),
    "correlated": lambda d: smh.fgls("y ~ x", d, correlation=smh.AR1("firm", "year")).fit(),
}


@pytest.mark.parametrize("errors", ["normal", "empirical"])
@pytest.mark.parametrize("name", FITS)
def test_the_limits_are_those_of_a_loop_over_the_folds(name, errors):
    data, fit = rows(), FITS[name]
    res = smf.ols("y ~ x", data).fit(cov_type="HC1") if name == "statsmodels" else fit(data)
    found = smh.cross_validate(res, "fold", alpha=0.2, errors=errors, by="g")
    data = data.dropna()
    frames = [
        fit(data[data.fold != fold]).get_prediction(test, errors=errors).summary_frame(0.2)
        for fold, test in data.groupby("fold")
    ]
    lower, upper = pd.concat(frames).loc[data.index, ["obs_ci_lower", "obs_ci_upper"]].to_numpy().T
    close(found.table[["lower", "upper"]].T, [lower, upper], 1e-6)
    each = pd.DataFrame(
        {0: data.y.between(lower, upper), 1: data.y < lower, 2: data.y > upper, 3: upper - lower}
    )
    close([found.coverage, found.below, found.above, found.width], each.mean(), 1e-6)
    close(found.by_group.drop(columns="nobs"), each.groupby(data.g).mean(), 1e-6)
    assert found.by_group["nobs"].to_dict() == data.g.value_counts().to_dict()


def test_values_follow_their_rows_into_the_folds():
    data = rows().dropna()

    def limits(**options):
        return smh.fgls("y ~ x", data, **options).fit().cross_validate(4, 0, alpha=0.1).table.lower

    close(limits(groups=data.g.values, weights=data.w.values), limits(groups="g", weights="w"))
    close(limits(variance=smh.Power(data.x.values)), limits(variance=smh.Power("x")))


def test_the_groups_are_the_fits_own_or_else_thirds():
    crossed = FITS["crossed"](rows()).cross_validate(rng=0, alpha=0.1)
    assert len(crossed.by_group) == 6 and "('a', False)" in flat(crossed)
    plain = smh.ols("y ~ x", rows()).fit().cross_validate(rng=0, alpha=0.1)
    assert plain.by_group["nobs"].tolist() == [40, 39, 40]
    assert "90% prediction intervals" in flat(plain)
    assert f"overall 119 {plain.coverage:.1%} {plain.below:.1%}" in flat(plain)
    many = smh.ols("y ~ x", rows()).fit().cross_validate(rng=0, alpha=0.1, by=["firm", "g"])
    assert f"20 worst of {len(many.by_group)} groups" in flat(many)


def test_a_search_is_judged_as_the_model_that_it_always_finds():
    options = {"folds": 3, "rng": 0, "alpha": 0.1, "errors": "empirical"}
    searched = smh.cross_validate(smh.stepwise("y ~ x", rows(), groups="g"), **options)
    plain = smh.fgls("y ~ x", rows(), groups="g").fit().cross_validate(**options)
    close(searched.by_group, plain.by_group)


@pytest.mark.parametrize(("formula", "groups"), [("y ~ x", "g"), ("y ~ x + g", "year")])
def test_rows_of_a_group_or_level_that_a_fold_lacks_are_left_out_and_counted(formula, groups):
    data = rows().dropna()
    data.loc[data.firm == 0, "g"] = "ab"
    with pytest.warns(smh.HeteroWarning):
        found = smh.fgls(formula, data, groups=groups).fit().cross_validate("fold", alpha=0.2)
    assert "For 10 rows, the training fold could give no interval" in found.notes[-1]
    assert found.table.lower.isna().equals(data.firm == 0)
    assert found.by_group["nobs"].sum() == len(data) - 10


def test_random_folds_keep_correlated_subjects_whole():
    data = rows()
    for folds in (4, 0.25):
        table = FITS["correlated"](data).cross_validate(folds, rng=0).table
        firms = table.fold.groupby(data.firm)
        assert (firms.nunique() == 1).all() and firms.size().min() >= 9


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"errors": "empirical"}, "add alpha="),
        ({"by": "g"}, "add alpha="),
        ({"alpha": 95}, "between 0 and 1"),
        ({"alpha": 0.1, "errors": "t"}, "'normal', 'empirical'"),
        ({"alpha": 0.01, "errors": "empirical"}, "fold 1: .* at least 199 rows"),
        ({"alpha": 0.1, "folds": "g"}, "No held-out row has an interval"),
        ({}, "No intervals were asked for"),
    ],
)
def test_refusals(options, complaint):
    with pytest.raises(smh.HeteroError, match=complaint):
        _ = smh.fgls("y ~ x", rows(), groups="g").fit().cross_validate(**options).coverage
