"""Plausible mistakes get one of our errors, with words that say what to do."""

import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import EDU

MISTAKES = [
    (lambda d, r: smh.ols("Y ~ X1^2", d), r"\^ is not a power"),
    (lambda d, r: smh.ols("Y ~ C(Region, 'sum')", d), r"C\(g, Sum\)"),
    (lambda d, r: smh.ols("Y ~ Intercept", d.assign(Intercept=d.X1)), "rename any column"),
    (lambda d, r: smh.fgls(EDU, d, groups=d.groupby("Region")), "a name or a column"),
    (lambda d, r: r.t_test_pairwise("X1"), "a factor of the formula"),
    (lambda d, r: r.get_robustcov_results("HAC", maxlags=2.5), "whole number"),
    (lambda d, r: r.get_robustcov_results("cluster", groups=None), "needs cov_kwds"),
    (lambda d, r: r.goldfeld_quandt("X1", split=None), "split must be a number"),
    (lambda d, r: r.plot_added_variable(d.Region), "must be the name"),
    (lambda d, r: r.residual_correlations("C(Region)"), "is a factor"),
    (lambda d, r: smh.ols("Y ~ 0 + X1", d).fit().boxcox(), "intercept"),
    (lambda d, r: smh.press(smf.ols(EDU, d).fit_regularized(alpha=3e4, refit=True)), "penalized"),
    (lambda d, r: smh.sspe(smf.ols("Y ~ X2", d).fit(), d[["Y"]]), "no column 'X2'"),
    (lambda d, r: smh.select_variance(EDU, d, groups="Regoin"), "Did you mean 'Region'"),
    (lambda d, r: smh.select_variance(r, d), "formula must be a string"),
    (lambda d, r: (r.remove_data(), r.model.fit()), "remove_data"),
    (
        lambda d, r: (smh.fgls(EDU, d, groups="X3 % 3").fit("ml")).compare_lr_test(
            smh.fgls(EDU, d, variance="X1").fit("ml")
        ),
        "not a special case",
    ),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[pair[1] for pair in MISTAKES])
def test_mistake(edu, mistake, message):
    with pytest.raises(smh.HeteroError, match=message):
        mistake(edu, smh.ols(EDU, edu).fit())


def test_only_estimated_weights_are_said_to_be_allowed_for(edu):
    for model, is_said in ((smh.ols(EDU, edu), False), (smh.fgls(EDU, edu, groups="Region"), True)):
        description = model.fit(cov_type="HC-FGLS").cov_kwds["description"]
        assert ("estimation of the weights" in description) == is_said


def test_a_transform_in_the_weights_is_not_said_to_depend_on_the_fit(edu):
    with pytest.raises(smh.DataError, match="learns from the rows"):
        smh.wls(EDU, edu, weights="standardize(X1, center=False)")
