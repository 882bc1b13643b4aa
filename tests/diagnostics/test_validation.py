import numpy as np
import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU, close, flat


@pytest.mark.parametrize("api", [smh, smf])
def test_sspe(edu, api):
    train, test, formula = edu[::2], edu[1::2], "np.log(Y) ~ X1 + C(Region)"
    errors = np.log(test.Y) - smf.ols(formula, train).fit().predict(test)
    res = api.ols(formula, train).fit()
    close(smh.sspe(res, test), (errors**2).sum())
    with pytest.warns(smh.HeteroWarning, match="leaves out row 1"):
        close(smh.sspe(res, test.assign(X1=test.X1.drop(1))), (errors.drop(1) ** 2).sum())


def test_sspe_of_arrays(edu):
    res = smh.OLS(edu.Y[:30], edu[["X1"]][:30]).fit()
    errors = edu.Y[30:] - edu.X1[30:] * res.params["X1"]
    close(res.sspe((edu.Y[30:], edu[["X1"]][30:])), (errors**2).sum())


@pytest.mark.parametrize(
    ("variance", "method"), [(smh.Groups("g"), "reml"), (smh.Power("_fitted"), "twostep")]
)
def test_weights_are_estimated_again_in_each_fold(sim, variance, method):
    def fit(rows):
        return smh.fgls("y ~ x1", rows, variance=variance, weights="w").fit(method)

    outcome = fit(sim).cross_validate(4, rng=1)
    assert sorted(outcome.table.fold.value_counts()) == [22, 23, 23, 23]
    for fold, rows in outcome.table.groupby("fold"):
        close(rows.predicted, fit(sim[outcome.table.fold != fold]).predict(sim.loc[rows.index]))
    errors = sim.y - outcome.table.predicted
    close(
        [outcome.rmse**2, outcome.rsquared],
        [np.mean(errors**2), 1 - np.mean(errors**2) / np.var(sim.y)],
    )
    assert "Folds: 4" in flat(outcome)


def test_a_level_missing_from_training_is_predicted_without_its_term(edu):
    res = smh.fgls("Y ~ X1 + C(Region)", edu, groups="Region").fit()
    with pytest.warns(smh.HeteroWarning, match=r"For 50 rows.*without the term 'C\(Region\)'"):
        outcome = res.cross_validate("Region")
    for region in (1, 4):  # the reference level, and another
        train, test = edu[edu.Region != region], edu[edu.Region == region]
        weights = smh.fgls("Y ~ X1 + C(Region)", train, groups="Region").fit().model.weights
        expected = smf.wls("Y ~ X1", train, weights=weights).fit().predict(test)
        close(outcome.table.predicted[test.index], expected)


def test_a_group_left_with_one_training_row(edu):
    res = smh.fgls(EDU, edu[7:], groups="Region").fit()
    with pytest.warns(smh.HeteroWarning, match="In 2 fits, a group had too few training rows"):
        outcome = res.cross_validate(43)
    close(
        outcome.table.predicted[7], smh.fgls(EDU, edu[9:], groups="Region").fit().predict(edu[7:8])
    )


@pytest.mark.parametrize("folds", [1, 2.5, 50, 0.0, 1.0, 0.999, True, None, []])
def test_bad_folds(regional, folds):
    with pytest.raises(smh.HeteroError, match="folds"):
        regional.cross_validate(folds)
