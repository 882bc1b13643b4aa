"""The methods of estimation for correlated errors. Each starts from a fit of independent rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from sm_hetero.correlation.base import CorrelationModel
from sm_hetero.correlation.estimate import CorrelationFit, observed_covariance
from sm_hetero.correlation.likelihood import JointLikelihood
from sm_hetero.correlation.whitener import Correlated, by_columns
from sm_hetero.design.covariates import Covariates
from sm_hetero.design.sample import Sample
from sm_hetero.errors import DataError, EstimationError, HeteroError, listing
from sm_hetero.estimation.fit import Fit, Settings, VarianceFit, has_own_means
from sm_hetero.estimation.independent import estimate_variance, variance_notes
from sm_hetero.estimation.problem import SampleProblem, at_fitted, covariate_values, follows_fit
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.weighted import MatrixRows
from sm_hetero.linalg.whitener import Weights
from sm_hetero.progress import progress
from sm_hetero.variance.climb import Summit, climb
from sm_hetero.variance.constant import Constant
from sm_hetero.variance.model import VarianceModel, model_of

_SINGULAR = 1e-7  # the least eigenvalue of a correlation matrix


def fit_correlated(sample: Sample, model: VarianceModel, settings: Settings) -> Fit:
    """Estimate a variance function and the correlation that the sample holds."""
    assert sample.subjects is not None
    correlation = CorrelationModel(sample.subjects)
    correlation.parameters  # noqa: B018 (it refuses unsuitable rows before any work is done)
    fit = _METHODS[settings.method](correlation, sample, model, settings)
    assert fit.variance is not None and fit.correlation is not None
    own, whole = correlation.root(fit.correlation.position).least_eigenvalues
    if own < _SINGULAR:
        raise EstimationError(
            f"The likelihood of {correlation.structure!r} has no maximum: the correlations run to "
            "their bound, a singular matrix. The subjects are too few for so many, or one visit "
            "repeats others. Use AR1 or Exchangeable, or merge some times."
        )
    notes = (*fit.variance.notes, *_notes(correlation, fit, settings.method, whole < _SINGULAR))
    return fit.with_variance(replace(fit.variance, notes=notes))


def _independent(
    correlation: CorrelationModel, sample: Sample, model: VarianceModel, settings: Settings
) -> tuple[Fit, VarianceFit]:
    """Fit the variance function alone."""
    problem = SampleProblem.of(sample, model, passes=2).with_overrides_tried()
    problem, variance, _ = estimate_variance(problem, settings)
    sample = problem.sample
    fit = Fit.at(sample, _weights(sample, variance.model, variance.params))
    if has_own_means(fit, correlation.subjects.groups):
        _refuse_subject_effects(correlation)
    return fit, variance


def _weights(sample: Sample, model: VarianceModel, params: Array) -> Weights:
    z = covariate_values(sample)
    variances = model.checked_variances(params, z, sample.table)
    if (held := model.held_rows(params, z)) and held.why_dropped and held.rows.any():
        raise EstimationError(
            f"{model!r} would leave out the rows with {held.why_dropped}, which it cannot do "
            f"beside correlation=. {model.wording.remedy}"
        )
    return Weights((1.0 if sample.weights is None else sample.weights) / variances)


def _refuse_subject_effects(correlation: CorrelationModel) -> None:
    groups = correlation.subjects.groups
    if correlation.has_innovations and groups.sizes.max() > 2:
        return
    remedy = "AR1 needs three rows of a subject" if correlation.has_innovations else "Use AR1"
    raise DataError(
        f"{correlation.structure!r} cannot be estimated, since the model has an effect for each "
        f"{groups.name}, absorbed or in the formula, and that takes up what the rows share. "
        f"{remedy}; or leave out either the effects or correlation=."
    )


def _settled(old: Array, new: Array, tol: float) -> bool:
    return bool(np.abs(np.log(new / old)).max() <= tol)


def _maximize(
    correlation: CorrelationModel, sample: Sample, model: VarianceModel, settings: Settings
) -> Fit:
    """Climb the likelihood; with ``_fitted``, again and again with the mean held fixed."""
    fit, variance = _independent(correlation, sample, model, settings)
    restricted, model, params = settings.method == "reml", variance.model, variance.params
    null, z = fit.deviance(restricted), correlation.start(fit.wresid)
    system = sample.system.with_response(fit.resid)  # so that a large mean costs no digits
    sample, scale, mean_params, iterations = fit.sample, fit.mse, variance.mean_params, 0
    del fit  # its columns would stay in memory throughout the climb
    for _ in progress(range(settings.maxiter), "joint likelihood", "round"):
        covariates = covariate_values(sample)
        likelihood = JointLikelihood(system, correlation, model, covariates, params, restricted)
        summit = _climb(likelihood, likelihood.position(scale, z), settings)
        position, converged = summit.params[0], bool(summit.converged[0])
        params, z = likelihood.params_at(position), likelihood.correlations_at(position)
        iterations += int(summit.iterations[0])
        whitener = likelihood.whitener(position)
        del likelihood
        fit = Fit.at(sample, whitener)
        if not (converged and follows_fit(sample)):
            break
        following = at_fitted(sample, model, fit.fitted)
        old, new = (model.variances(params, covariate_values(s)) for s in (sample, following))
        if converged := _settled(old, new, 10 * settings.tol):
            break
        sample, scale, mean_params = following, fit.mse, fit.solution.coefficients
    _refuse_collapse(fit, model, params, settings.method)
    found = CorrelationFit(correlation.parameters, z, max(null - fit.deviance(restricted), 0.0))
    has_cov = variance.cov is not None and variance.count
    variance = _updated(variance, fit, params, mean_params, found)
    fit = fit.with_variance(replace(variance, converged=converged, iterations=iterations))
    if not (has_cov and fit.variance):
        return fit
    cov = observed_covariance(*fit.joint_likelihood(), found.on_bound)
    return fit.with_variance(replace(fit.variance, cov=cov[: len(params), : len(params)]))


def _updated(
    variance: VarianceFit, fit: Fit, params: Array, mean_params: Array, found: CorrelationFit
) -> VarianceFit:
    """Put new estimates in the place of independent rows', whose precision no longer holds."""
    notes = variance_notes(variance.model, params, fit.z, variance.labels, fit.sample)
    variance = replace(variance, cov=None, df=None, notes=notes, correlation=found)
    return replace(variance, params=params, mean_params=mean_params)


def _climb(likelihood: JointLikelihood, start: Array, settings: Settings) -> Summit:
    correlations = likelihood.correlations_at(start)  # a view
    for _ in range(20):  # correlations taken pair by pair may not fit together
        if np.isfinite(likelihood.at(start[None]).value[0]):
            break
        correlations *= 0.7
    summit = climb(likelihood, start[None], settings.maxiter, settings.tol)
    if not np.isfinite(summit.value[0]):
        raise EstimationError(
            f"The likelihood of {likelihood.correlation.structure!r} cannot be evaluated, since "
            "some times are too close together. Round them, and average the repeats."
        )
    return summit


def _refuse_collapse(fit: Fit, model: VarianceModel, params: Array, method: str) -> None:
    variances = model.variances(params, fit.z)
    if variances.min() < 1e-8 * variances.max():
        first = SampleProblem.of(fit.sample, model).residuals(np.empty(0))
        model.check_collapse(variances, np.zeros(len(variances), dtype=bool), first, method)


def _prais_winsten(
    correlation: CorrelationModel,
    sample: Sample,
    model: VarianceModel,
    settings: Settings,
    iterates: bool,
) -> Fit:
    """Estimate the variance function, then regress each standardized residual on the last."""
    now, before = _neighbours(correlation, settings.method)
    fit, variance = _independent(correlation, sample, model, replace(settings, method="twostep"))
    problem = SampleProblem.of(fit.sample, variance.model)
    fit, model, known = Fit.of(fit.sample), variance.model, Weights(sample.weights)
    last, iterations = None, 0
    for _ in progress(range(settings.maxiter), "Prais-Winsten", "round"):
        sample, mean_params = at_fitted(fit.sample, model, fit.fitted), fit.solution.coefficients
        problem = replace(problem, sample=sample, z=covariate_values(sample))
        params = problem.estimate(known.whiten(fit.resid)[None]).params.ravel()
        weights = _weights(sample, model, params)
        resid = weights.whiten(fit.resid)
        slope = resid[now] @ resid[before] / (resid[before] @ resid[before])
        z = correlation.parameters.position_of(np.array([slope]))
        fit = Fit.at(sample, Correlated(weights, correlation.root(z)))
        state, iterations = np.append(np.asarray(weights.values), np.exp(z)), iterations + 1
        converged = not iterates or (last is not None and _settled(last, state, settings.tol))
        if converged:
            break
        last = state
    found = CorrelationFit(correlation.parameters, z, None)
    # This is the usual (1 - ρ²)/n for the slope of a regression on the last residual.
    rho = np.tanh(z)
    se = np.sqrt((1 - rho**2) / len(now)) / correlation.parameters.slopes_at(z)
    found = replace(found, se=np.where(found.on_bound, np.nan, se))
    variance = replace(variance, settings=settings, converged=converged, iterations=iterations)
    return fit.with_variance(_updated(variance, fit, params, mean_params, found))


def _neighbours(correlation: CorrelationModel, method: str) -> tuple[Array, Array]:
    """Return the rows that are one step after another, and those others."""
    subjects = correlation.subjects
    if not correlation.has_innovations:
        raise HeteroError(
            f"method={method!r} is Prais-Winsten, which is for AR1. Fit {correlation.structure!r} "
            "by 'reml', 'ml' or 'loo'."
        )
    gaps, which = subjects.gaps
    now = np.flatnonzero(subjects.is_later & (gaps[which] <= gaps[0] * (1 + 1e-9)))
    if 3 * len(now) < subjects.is_later.sum():
        raise HeteroError(
            f"method={method!r} estimates rho from rows that are one step apart, but "
            f"{subjects.times.name} is too irregular for that. Use method='reml'."
        )
    return now, subjects.previous[now]


def at_constant_variance(sample: Sample, settings: Settings) -> Fit:
    """Maximize the likelihood of a sample's correlation alone."""
    assert sample.subjects is not None
    ones = Covariates.of_values(np.ones((len(sample), 1)), ["Intercept"], False)
    correlation, model = CorrelationModel(sample.subjects), model_of(Constant())
    return _maximize(correlation, replace(sample, covariates=ones), model, settings)


def _design_effect(fit: Fit) -> float:
    """
    Return the factor by which unequal spreads raise the variance of a pooled correlation.

    It is the subjects' mean σ⁴ over their squared mean σ², since the noisy outweigh the others.
    """
    assert fit.sample.subjects is not None
    squares, df = map(fit.sample.subjects.groups.total, (fit.wresid**2, 1 - fit.hat))
    # A sum of squares on d degrees of freedom has the mean square d(d + 2)σ⁴.
    return max(float(df.sum() * ((squares / squares.sum()) ** 2 / (df + 2)).sum()), 1.0)


def _leave_one_out(
    correlation: CorrelationModel, sample: Sample, model: VarianceModel, settings: Settings
) -> Fit:
    """Whiten at a constant variance, then find leave-one-out weights for the whitened rows."""
    subjects, reml = correlation.subjects, replace(settings, method="reml")
    if model.traits.known:  # there are no weights to estimate
        return _maximize(correlation, sample, model, reml)
    if follows_fit(sample) or not subjects.lie_within(covariate_values(sample)):
        raise HeteroError(
            f"With correlation=, method='loo' needs a variance that is the same throughout each "
            f"subject, but that of {model!r} varies within {subjects.groups.name}. Use "
            "method='reml', with cov_type='kenward-roger' or 'CR2'."
        )
    first = at_constant_variance(sample, reml)
    found = first.correlation_with_se.less_precise(_design_effect(first))
    root, known = correlation.root(found.position), Weights(sample.weights)
    mix, rows, shares = root.independent_rows()

    def mixed(values: Array) -> Array:
        return by_columns(lambda columns: mix(known.whiten(columns.T).T), values, len(rows))

    system = sample.system.mixed(mixed, subjects.lie_within, rows, None)
    z = covariate_values(sample)[rows]
    problem = SampleProblem.of_rows(sample, model, MatrixRows(system, system.y, shares), z)
    _, variance, variances = estimate_variance(problem.with_overrides_tried(), settings)
    converged = variance.converged and bool(first.variance and first.variance.converged)
    fit = Fit.at(sample, Correlated.reweighted(known, root, 1 / variances[0]))
    notes = variance.notes
    # The other structures, and an effect for each subject, take up its level themselves.
    if correlation.has_innovations and not has_own_means(fit, subjects.groups):
        notes = (*notes, *_shared_level(fit))
    return fit.with_variance(replace(variance, converged=converged, correlation=found, notes=notes))


def _shared_level(fit: Fit) -> list[str]:
    """Warn if a subject's whitened rows still share an error, which then moves their weights."""
    assert fit.sample.subjects is not None
    groups = fit.sample.subjects.groups
    between = (groups.total(fit.wresid) ** 2 / groups.sizes).sum() / fit.mse
    if stats.chi2.sf(between, len(groups)) > 0.001:
        return []
    return [
        f"After whitening by {fit.sample.subjects.correlation!r}, the residuals of each "
        f"{groups.name} still share a level. That moves their weights, so the intervals can be too "
        f"short. Use Exchangeable, or AR1 with an absorbed effect for each {groups.name}."
    ]


_METHODS: dict[str, Callable[[CorrelationModel, Sample, VarianceModel, Settings], Fit]] = {
    "twostep": partial(_prais_winsten, iterates=False),
    "iterate": partial(_prais_winsten, iterates=True),
    "ml": _maximize,
    "reml": _maximize,
    "loo": _leave_one_out,
}


def _notes(correlation: CorrelationModel, fit: Fit, method: str, past_bound: bool) -> list[str]:
    """Say when the estimate is on a bound, or biased."""
    found, structure, notes = fit.correlation, correlation.structure, []
    assert found is not None
    if found.on_bound.any():
        ends = found.parameters.reported(found.position)[found.on_bound].round(4)
        runs = [f"{name} runs to its bound of {value:.3g}" for name, value in ends.items()]
        why = "It has no interval there."
        if correlation.has_innovations and (ends > 0.5).all():
            why += (
                " The errors behave as a random walk, so the slopes come from the changes in time."
            )
        notes.append(f"{structure!r}: {listing(runs, quote=False)}. {why}")
    elif past_bound:
        notes.append(
            f"{structure!r} is past its bound: the correlations suit each subject's own times, but "
            "not one seen at all of them. Some pairs of times are too rare; prefer AR1."
        )
    groups = correlation.subjects.groups
    if len(groups) > 1 and method not in ("reml", "loo") and has_own_means(fit, groups):
        notes.append(
            f"With an effect for each {groups.name}, method={method!r} makes "
            "rho too small, the more so the fewer the times. Prefer method='reml'."
        )
    return notes
