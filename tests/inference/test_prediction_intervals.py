"""Prediction intervals under HC-FGLS, which allow for the estimation of the variance."""

import io

import numpy as np
import pytest
from scipy import stats

import sm_hetero as smh
from tests.studies.designs import DESIGNS
from tests.support import close
from tests.variance.squares_twin import (
    FORMS,
    ROWS,
    X,
    fit_form,
    hat_diagonal,
    model_of,
    weighted_fit,
)

# The twin's 60 errors happen to be skewed.
pytestmark = pytest.mark.filterwarnings("ignore:The residuals are plainly skewed")


@pytest.mark.parametrize("method", ["loo", "ml"])
@pytest.mark.parametrize("name", FORMS)
def test_the_interval_equals_the_twins(name, method):
    res, known = model_of(name, weighted=True).fit(method, cov_type="HC-FGLS"), ROWS.w.to_numpy()
    variance = res.fitted_variance.to_numpy()
    for _ in range(3):
        resid, h = weighted_fit(1 / variance)
        shape, jacobian = fit_form(FORMS[name], resid * np.sqrt(known), h)
        variance = shape / known
    error_df = (1 - h) / hat_diagonal(jacobian, 1 - h)
    total = variance + np.diag(X @ res.cov_params().to_numpy() @ X.T)
    df = total / (variance / error_df + (total - variance) / res.df_resid)
    upper = res.fittedvalues + stats.t.isf(0.05, df) * np.sqrt(total)
    close(res.get_prediction().summary_frame(0.1).obs_ci_upper, upper, 1e-5)
    close(res.get_prediction(ROWS[::-3]).summary_frame(0.1).obs_ci_upper, upper[::-3], 1e-5)


@pytest.mark.parametrize("method", ["twostep", "iterate", "ml", "reml", "loo"])
def test_a_group_with_its_own_mean_gets_its_sample_variance(method):
    prediction = smh.fgls("y ~ g", ROWS, groups="g").fit(method, "HC-FGLS").get_prediction()
    close(prediction.var_resid, ROWS.groupby("g").y.transform("var"))
    df = ROWS.groupby("g").y.transform("size") - 1
    assert (df < prediction.df_obs).all() and (prediction.df_obs < 2 * df).all()


@pytest.mark.parametrize("method", ["twostep", "loo"])
@pytest.mark.slow
def test_every_small_group_is_covered(method):
    design = next(d for d in DESIGNS if d.name == "8 groups of 6")
    rng, chances = np.random.default_rng(0), []
    for _ in range(200):
        res = design.fit(design.draw(rng), method).get_robustcov_results("HC-FGLS")
        chances.append(design.chance_within(res.get_prediction().conf_int(obs=True)))
    by_group = np.mean(chances, axis=0)
    assert by_group.min() > 0.935 and by_group.max() < 0.97


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("name", ["groups", "log-linear", "no scale"])
def test_the_intervals_survive_saving(name, remove_data):
    res, file = model_of(name, weighted=True).fit(cov_type="HC-FGLS"), io.BytesIO()
    res.save(file, remove_data=remove_data)
    loaded = smh.load(io.BytesIO(file.getvalue()))
    close(loaded.get_prediction(ROWS).summary_frame(), res.get_prediction().summary_frame())


@pytest.mark.parametrize(("name", "column"), [("groups", "g"), ("power", "x1")])
def test_a_missing_input_spoils_its_own_row_alone(name, column):
    res, new = model_of(name).fit("loo", cov_type="HC-FGLS"), ROWS[:3].copy()
    new.loc[new.index[1], column] = None
    with pytest.warns(smh.HeteroWarning, match="An input is missing"):
        limits = res.get_prediction(new).conf_int(obs=True)
    assert np.isnan(limits[1]).all()
    close(limits[[0, 2]], res.get_prediction().conf_int(obs=True)[[0, 2]])


def test_a_refitted_line_that_is_not_positive_gives_nan_and_says_why():
    res = model_of("linear sd").fit(cov_type="HC-FGLS")
    fitted, refitted = (-a / b for a, b in (res.variance_params, res._solved.error_variance.params))
    assert fitted < refitted
    with pytest.warns(smh.HeteroWarning, match="not positive there"):
        frame = res.get_prediction({"x1": [(fitted + refitted) / 2], "x2": [0]}).summary_frame()
    assert frame.obs_ci_lower.isna().all() and frame.mean_ci_lower.notna().all()


def test_a_band_for_some_rows_is_theirs():
    predictor = model_of("power", weighted=True).fit("loo", cov_type="HC-FGLS")._predictor
    rows = np.array([7, 2, 30])
    close(
        predictor.band_for_rows(rows, X[rows]).margin(0.1), predictor.band(None).margin(0.1)[rows]
    )
