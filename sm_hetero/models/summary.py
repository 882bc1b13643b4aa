"""The summary of a fit: what was fitted, the coefficients, the variance model, and notes."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from sm_hetero.correlation.base import CorrelationModel
from sm_hetero.design.absorbed import SlopesRecipe
from sm_hetero.diagnostics.collinearity import collinearity_note
from sm_hetero.display import Block, Page, coefficient_block, estimate, number, probability
from sm_hetero.errors import HeteroError, counted, listing
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.estimation.problem import follows_fit
from sm_hetero.inference.correlation import independence_test, short_series_note, subjects_of
from sm_hetero.inference.cov_types import COV_TYPES
from sm_hetero.inference.significance import f_tail
from sm_hetero.inference.skew_bias import skew_bias_note
from sm_hetero.inference.totals import within_rsquared
from sm_hetero.inference.variance_model import q_test, variance_inference
from sm_hetero.models.base_results import BaseResults
from sm_hetero.models.further_sandwiches import FurtherSandwiches
from sm_hetero.variance.base import LIKELIHOOD_METHODS
from sm_hetero.variance.constant import Constant

MAX_VARIANCE_ROWS = 20


def convergence_note(fit: Fit) -> str:
    """Say that an iteration did not converge; empty if it did."""
    variance = fit.variance
    if variance is None or variance.converged:
        return ""
    remedy = "Raise maxiter, simplify the variance function, or use another method."
    method = METHODS[variance.settings.method]
    if method.textbook:
        remedy = variance.model.wording.iteration_remedy or remedy
    structure = f" with {fit.sample.subjects.correlation!r}" if fit.sample.subjects else ""
    start = f"The {method.label} fit of {variance.function!r}{structure} did not converge"
    if not method.iterates:
        return f"{start} in one of its rounds, so its weights are rough. {remedy}"
    return (
        f"{start} in {variance.iterations} iterations, and the results are those of the last one. "
        f"{remedy}"
    )


def left_out_note(fit: Fit) -> str:
    """Name the regressors that absorbed effects have taken the place of; empty if none."""
    recipe = fit.sample.recipe
    if not (isinstance(recipe, SlopesRecipe) and recipe.left_out):
        return ""
    return (
        f"Left out of the model: {listing(recipe.left_out, quote=False)}. Such a regressor is "
        f"constant within the levels of {fit.sample.absorbed}, or is a sum of such constants, so "
        "its slope cannot be told from the absorbed effects."
    )


def summarize(
    res: FurtherSandwiches,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    slim: bool,
) -> Page:
    """Lay out the summary."""
    fit = res._solved
    names = list(fit.sample.names if xname is None else xname)
    if len(names) != len(res.params):
        raise HeteroError(f"xname has {len(names)} names for {len(res.params)} coefficients.")
    columns = [res.params, res.bse, res.tvalues, res.pvalues, BaseResults.conf_int(res, alpha)]
    table = pd.DataFrame(np.column_stack(columns), names)
    if res.use_t and np.ndim(res._coefficient_df):
        table["df"] = res._coefficient_df
    blocks = [
        _heading(res, yname, title),
        coefficient_block("", table, alpha, "t" if res.use_t else "z", df="{:.1f}".format),
    ]
    if fit.variance is not None and not isinstance(fit.variance.function, Constant):
        blocks.append(_variance_block(res))
    if fit.correlation:
        blocks.append(_correlation_block(fit, alpha))
    if not slim:
        blocks.append(_residual_block(res))
    found = (note_on(res) for note_on in NOTES)
    notes = (note for some in found for note in ([some] if isinstance(some, str) else some))
    return Page(blocks, [note for note in dict.fromkeys(notes) if note])


def _heading(res: BaseResults, yname: str | None, title: str | None) -> Block:
    fit, totals, kind = res._solved, res._totals, res.model._kind
    method = METHODS[fit.variance.settings.method].label if fit.variance else "least squares"
    if fit.whitener.is_absolute and not fit.weights_estimated:
        method = "least squares"
    left = [
        ("Dep. Variable:", yname or fit.sample.response),
        ("Model:", kind),
        ("Method:", method),
        ("No. Observations:", f"{totals.nobs}"),
        ("Df Residuals:", f"{totals.df_resid}"),
        ("Df Model:", f"{res.df_model:.0f}"),
        ("Covariance Type:", res.cov_type),
    ]
    if fit.whitener.is_identity:
        right = [
            ("R-squared:", f"{totals.rsquared:.3f}"),
            ("Adj. R-squared:", f"{totals.rsquared_adj:.3f}"),
            ("Sigma:", number(totals.sigma_unweighted)),
        ]
    else:
        right = [
            ("R-squared (weighted):", f"{totals.rsquared:.3f}"),
            ("Adj. R-squared (weighted):", f"{totals.rsquared_adj:.3f}"),
            ("Weighted MSE:", number(res.mse_resid)),
            ("R-squared (original scale):", f"{totals.rsquared_unweighted:.3f}"),
            ("Sigma (original scale):", number(totals.sigma_unweighted)),
        ]
    if fit.sample.absorbed:
        right.insert(2, ("R-squared (within):", f"{within_rsquared(fit):.3f}"))
    if test := res._overall:
        name = "F of the slopes" if fit.sample.absorbed else "F-statistic"
        pvalue = f_tail(test.fvalue, test.rank, test.df)
        right += [(f"{name}:", number(test.fvalue)), (f"Prob ({name}):", probability(pvalue))]
    criteria = [("AIC:", f"{res.aic:.2f}"), ("BIC:", f"{res.bic:.2f}")]
    (right if fit.whitener.is_identity else left).extend(criteria)
    (left if fit.whitener.is_identity else right).append(("Log-Likelihood:", f"{totals.llf:.3f}"))
    if method == "REML":
        right.append(("Restricted Log-Likelihood:", f"{totals.llf_reml:.3f}"))
    return Block.of_pairs(title or f"{kind} Regression Results", left, right)


def _shows_variance_errors(fit: Fit) -> bool:
    variance = fit.variance
    return bool(variance and variance.count and variance.sizes is None and variance.cov is not None)


def _variance_block(res: FurtherSandwiches) -> Block:
    fit = res._solved
    inference = variance_inference(
        fit, res._variance_sandwich if _shows_variance_errors(fit) else None
    )
    table, which = inference.brief_table(MAX_VARIANCE_ROWS)
    title = f"Variance model: {inference.variance.function!r}{which}"
    if found := inference.variance.heterogeneity:
        test = q_test(found)
        left = [(f"{name.capitalize()}:", estimate(row.coef)) for name, row in table.iterrows()]
        left += [("Its std err:", estimate(se)) for se in table.get("se", ())]
        right = [
            (f"Q on {test.df} df:", estimate(found.q)),
            ("Prob (Q):", probability(test.pvalue)),
        ]
        return Block.of_pairs(title, [*left, ("I²:", f"{found.i_squared:.2%}")], right)
    if table.empty:
        return Block(title, [["no parameters", "", "", ""]])
    formats = {"variance": _variance, "coef": estimate, "se": estimate, "pvalue": probability}
    return Block.of_frame(title, table, formats | {"relative_sd": "{:.3f}".format})


def _correlation_block(fit: Fit, alpha: float) -> Block:
    subjects, found = subjects_of(fit, "The summary"), fit.correlation_with_se
    limits = found.intervals(alpha).set_axis([f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], axis=1)
    table, title = pd.concat([found.params.rename("estimate"), limits], axis=1), ""
    if len(table) > MAX_VARIANCE_ROWS:
        title = f", the first {MAX_VARIANCE_ROWS // 2} of {len(table):,}"
        table = table[: MAX_VARIANCE_ROWS // 2]
    formats = dict.fromkeys(table, "{:.4f}".format)
    return Block.of_frame(f"Correlation: {subjects.correlation!r}{title}", table, formats)


def _variance(value: float) -> str:
    return f"{value:.2f}" if 100 <= value < 1e9 else number(value)


def _residual_block(res: BaseResults) -> Block:
    totals = res._totals
    left = [
        ("Skew:", f"{totals.residuals.skew:.3f}"),
        ("Kurtosis:", f"{totals.residuals.kurtosis:.3f}"),
        ("Durbin-Watson:", f"{totals.residuals.durbin_watson:.3f}"),
    ]
    right = [
        ("Jarque-Bera (JB):", number(totals.jarque_bera)),
        ("Prob(JB):", probability(stats.chi2.sf(totals.jarque_bera, 2))),
        ("Cond. No.:", f"{res.condition_number:.3g}"),
    ]
    title = "Residuals" if res._solved.whitener.is_identity else "Weighted residuals"
    title = "Whitened residuals" if res._solved.correlation else title
    return Block.of_pairs(title, left, right)


def _how_estimated(res: BaseResults) -> str:
    fit = res._solved
    if fit.variance is None:
        return ""
    model, name = fit.variance.model, fit.variance.settings.method
    if isinstance(model.function, Constant):
        return ""
    if model.function.fixed_scale and not fit.weights_estimated:
        found = fit.variance.heterogeneity
        text = "The variances are known, so the scale is 1 and nothing about them was estimated."
        if found and q_test(found).pvalue < 0.05:
            text += (
                " But Q shows more scatter than they allow. KnownVariance(..., excess=True) adds "
                "a variance to them, and cov_type='knapp-hartung' scales them up."
            )
        return text
    if not (fit.variance.count or follows_fit(fit.sample)):
        rest = "." if fit.correlation else ", so nothing was estimated."
        return f"The variance function is known up to its scale{rest}"
    method = METHODS[name]
    step = model.wording.iterated if method.iterates else ""
    how = method.how.format(step=step or model.wording.two_step)
    text = f"Variance model: {model.wording.equation}, estimated {how}"
    if name in LIKELIHOOD_METHODS and follows_fit(fit.sample):
        text += ", with the fitted mean held fixed in each round (pseudo-likelihood)"
    if method.iterates and fit.variance.converged:
        text += f"; converged in {fit.variance.iterations} iterations"
    if fit.sample.weights is not None:
        text += ". It is divided by the known weights"
    if not (method.textbook and fit.variance.count):
        return f"{text}."
    return f"{text}. If it is right, the weighted MSE is near {model.traits.usual_mse:.2g}."


def _correlation(res: BaseResults) -> str:
    fit = res._solved
    if not (fit.variance and (subjects := fit.sample.subjects)):
        return ""
    method, test = METHODS[fit.variance.settings.method], independence_test(fit)
    how = f"by {method.label}"
    if method.textbook:
        how = f"from a regression of each residual on the last ({method.label} Prais-Winsten)"
    if method.leaves_own_out:
        how = "by REML at a constant variance"
    structure, unit = subjects.correlation, subjects.times.unit
    text = "Correlation" + ("" if structure.subject is None else f" within {subjects.groups.name}")
    text += f": {CorrelationModel(subjects).equation}, estimated {how}."
    if unit:
        text += f" The unit of {subjects.times.name} is one {unit}."
    if structure.time is None and CorrelationModel(subjects).has_innovations:
        text += " Time is the order of the rows" + (
            ", with no gap for those that were dropped." if fit.sample.dropped else "."
        )
    if np.isnan(test.statistic):
        return text
    statistic = f"chi2({test.df}) = {number(test.statistic)}, p-value {probability(test.pvalue)}"
    scaled = "" if fit.variance.factor is None else ", scaled for the subjects' unequal spread"
    return f"{text} {test.name} against independence{scaled}: {statistic}."


def _leave_one_out(res: BaseResults) -> str:
    variance = res._solved.variance
    if variance is None or variance.factor is None:
        return ""
    row = "whitened row" if variance.correlation else "row"
    text = (
        f"Each {row} is weighted by the variance that the other rows give it, shrunk toward a "
        "constant"
    )
    if not (variance.correlation or COV_TYPES[res.cov_type].independent_rows):
        return f"{text}."  # those rows may share its error
    return f"{text}, so that no residual has a say in its own weight."


def _variance_errors(res: FurtherSandwiches) -> str:
    if not _shows_variance_errors(res._solved):
        return ""
    return variance_inference(res._solved, res._variance_sandwich).assumption()


def _absorbed(res: BaseResults) -> str:
    absorbed = res._solved.sample.absorbed
    if not absorbed:
        return ""
    text = (
        f"Absorbed: an effect for each level of {absorbed}. They take the place of the intercept, "
        "and count in R-squared, the criteria and the degrees of freedom."
    )
    if alone := absorbed.single_levels:
        verb = "has" if alone == 1 else "have"
        text += (
            f" {counted(alone, 'level')} {verb} only one row, which tells nothing of the slopes."
        )
    return text


def _exact_fit(res: BaseResults) -> str:
    if not res._solved.solution.is_exact or res._covariance.df == np.inf:
        return ""
    return "The fit is exact: the errors and tests reflect nothing but rounding."


def _no_constant(res: BaseResults) -> str:
    if res._solved.sample.has_constant:
        return ""
    return "The model has no constant, so R-squared is not centred."


# Each gives a note, or several, in this order. An empty one is left out.
NOTES: tuple[Callable[[FurtherSandwiches], str | Sequence[str]], ...] = (
    lambda res: convergence_note(res._solved),
    lambda res: collinearity_note(res._solved),
    _absorbed,
    lambda res: left_out_note(res._solved),
    lambda res: [str(rows) for rows in res._solved.sample.dropped],
    _how_estimated,
    _correlation,
    lambda res: short_series_note(res._solved),
    _leave_one_out,
    lambda res: res._solved.variance.notes if res._solved.variance else (),
    lambda res: (res._covariance.description, res._covariance.warning),
    _variance_errors,
    lambda res: res._moved_note,
    lambda res: skew_bias_note(res._solved, res._totals),
    lambda res: res._no_overall_test,
    _exact_fit,
    _no_constant,
)
