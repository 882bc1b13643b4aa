import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import sm_hetero as smh
from tests.support import R, book, close, flat, printed


@pytest.fixture
def assay():
    return pd.DataFrame(R["assay"])


def test_beetles():
    def fit(link):
        return smh.dose_response(
            "killed ~ log10_dose", book("bliss_beetle"), trials="n", link=link
        ).fit("ml")

    # R gives -60.7174546 and 1.83583546, which are often rounded twice, to -60.71746 and 1.835836.
    printed(fit("logit").params, "-60.717455 34.27033")
    doses = fit("logit").effective_dose([0.5, 0.9])[["estimate", "se"]]
    printed(doses, "1.771721 0.003858 1.8358355 0.006193")
    printed(
        [*fit("probit").params, *fit("probit").effective_dose().iloc[0, :2]],
        "-34.9353 19.7279 1.770852 0.003803",
    )


@pytest.mark.parametrize(("link", "figure"), [("probit", "4.8455"), ("logit", "4.8289")])
def test_rotenone(link, figure):
    data = book("finney_rotenone")
    model = smh.dose_response(
        "affected ~ np.log10(dose)", data, trials="total", link=link, subset="dose > 0"
    )
    printed(model.fit("ml").effective_dose().estimate, figure)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_equals_glm_and_dose_p(assay, link):
    res = smh.dose_response("dead ~ 0 + strain + np.log2(dose)", assay, trials="n", link=link).fit(
        "ml"
    )
    expected = R["glm"][link]
    close([res.params, res.bse], [expected["coef"], expected["se"]], 1e-7)
    for statistic in ("pearson", "deviance"):
        close(res.goodness_of_fit(statistic).statistic, expected[statistic], 1e-7)
    predicted = res.get_prediction({"dose": 3, "strain": "r"})
    close(predicted.iloc[0, :2], [expected["predicted"], expected["predicted_se"]], 1e-7)
    doses = res.effective_dose([0.5, 0.9], at={"strain": "s"})
    logs, se = np.array(expected["ed"]), np.array(expected["ed_se"])
    close(doses.estimate, 2**logs, 1e-7)
    close(doses.se, se * 2**logs * np.log(2), 1e-7)
    close(doses.lower, 2 ** (logs - stats.norm.isf(0.025) * se), 1e-7)
    with pytest.raises(smh.HeteroError, match="pass at={'strain'"):
        res.effective_dose()


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_weighted_least_squares_with_the_stated_correction(link):
    data = pd.DataFrame({"dose": [1, 2, 3, 4, 5], "dead": [0, 4, 9, 17, 20], "n": 20})
    with pytest.warns(smh.HeteroWarning, match="half a trial inwards in rows 0 and 4"):
        res = smh.dose_response("dead ~ dose", data, trials="n", link=link).fit()
    p = np.array([0.5, 4, 9, 17, 19.5]) / 20
    if link == "logit":
        scores, weights = np.log(p / (1 - p)), 20 * p * (1 - p)
    else:
        scores = stats.norm.ppf(p)
        weights = 20 * stats.norm.pdf(scores) ** 2 / (p * (1 - p))
    expected = sm.WLS(scores, sm.add_constant(data.dose), weights).fit(cov_type="fixed scale")
    close(
        [res.params, res.bse, res.pvalues], [expected.params, expected.bse, expected.pvalues], 1e-8
    )
    close(res.conf_int(), expected.conf_int())
    assert "half a trial" in flat(res.summary())


def test_at_fiellers_limits_the_band_meets_the_probability(assay):
    res = smh.dose_response("dead ~ strain * np.log(dose)", assay, trials="n").fit("ml")
    limits = res.effective_dose(0.7, method="fieller", at={"strain": "s"}).iloc[0]
    band = res.get_prediction({"dose": limits[["lower", "estimate", "upper"]], "strain": "s"})
    close([band.upper.iloc[0], band.probability.iloc[1], band.lower.iloc[2]], 0.7)


def test_the_plot_is_in_dose_units(assay):
    res = smh.dose_response("dead ~ strain + np.log10(dose)", assay, trials="n").fit("ml")
    ax = res.plot(at={"strain": "r"}).axes[0]
    assert (ax.get_xlabel(), ax.get_xscale()) == ("dose", "log")
    close(ax.lines[1].get_data(), [assay.dose[:6], (assay.dead / assay.n)[:6]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dead": [1, 5, 12, 9]}, "above the trials in row 2"),
        ({"dead": [0.1, 0.5, 0.7, 0.9]}, "must be a count.*proportion"),
        ({"dose": [0, 2, 4, 8]}, "log of zero.*row 0.*zero dose"),
        ({"dose": [2, 2, 2, 2]}, "too few distinct doses"),
        ({"dead": [0, 0, 10, 10]}, "complete separation"),
        ({"dead": [0, 4, 10, 10]}, "complete separation"),
    ],
)
def test_bad_data(change, message):
    data = {"dose": [1, 2, 4, 8], "dead": [1, 5, 7, 9]} | change
    with pytest.raises(smh.HeteroError, match=message):
        smh.dose_response("dead ~ np.log(dose)", data, trials=10).fit("ml")


def test_a_flat_slope():
    res = smh.dose_response("dead ~ dose", {"dose": [1, 2, 3], "dead": [4, 6, 5]}, trials=10).fit()
    with pytest.warns(smh.HeteroWarning, match="too flat for a finite interval"):
        assert res.effective_dose(method="fieller").iloc[0, 2:].tolist() == [-np.inf, np.inf]


def test_a_curve_that_is_not_a_line_has_no_effective_dose(assay):
    res = smh.dose_response("dead ~ dose + I(dose**2)", assay, trials="n").fit("ml")
    for options in ({}, {"dose": "dose"}, {"dose": "I(dose ** 2)", "at": {"dose": 1}}):
        with pytest.raises(smh.HeteroError, match="a line in one dose regressor"):
            res.effective_dose(**options)


@pytest.mark.parametrize("term", ["I(np.log2(dose))", "np.log(assay.dose)", "np.log10(Q('dose'))"])
def test_any_spelling_of_a_log_gives_dose_units(assay, term):
    fits = (smh.dose_response(f"dead ~ {t}", assay, trials="n") for t in (term, "np.log(dose)"))
    close(*(model.fit("ml").effective_dose() for model in fits), 1e-7)
