"""What statsmodels expects of a model, on top of a sample."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial, wraps
from inspect import signature
from typing import Any, Generic, NoReturn, TypedDict, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.elastic_net import RegularizedResults
from statsmodels.regression.linear_model import OLS, WLS, RegressionModel

from sm_hetero.arguments import checked, checked_keywords
from sm_hetero.correlation.base import Correlation
from sm_hetero.design.carrier import with_values
from sm_hetero.design.frames import is_dask
from sm_hetero.design.new_rows import NewRows
from sm_hetero.design.sample import Sample, from_formula
from sm_hetero.design.subjects import refuse_correlated
from sm_hetero.diagnostics.collinearity import collinearity_note
from sm_hetero.errors import CollinearityWarning, ConvergenceWarning, HeteroError, warn
from sm_hetero.estimation.estimate import fit_sample
from sm_hetero.estimation.fit import IN_MEMORY, Fit, RowSource, Settings
from sm_hetero.linalg.qr import Array
from sm_hetero.linalg.rows import whiten
from sm_hetero.linalg.solve import Solution
from sm_hetero.linalg.system import System
from sm_hetero.linalg.whitener import Weights, Whitener
from sm_hetero.models import covariances
from sm_hetero.models.results import WLSResults
from sm_hetero.models.statsmodels_compat import SampleModel, unwrap, wrap
from sm_hetero.models.summary import convergence_note, left_out_note
from sm_hetero.partitions.row_source import Partitions
from sm_hetero.variance.base import VarianceFunction, input_of

Results = TypeVar("Results", bound=WLSResults)
Model = TypeVar("Model", bound="BaseModel")

_NOT_FITTED = "This is a model that has not been fitted. Call .fit() first, as in model.fit().{}."
_REPEATED = ("missing", "hasconst", "drop", "dropped_rows")
_NEW_DATA = "Build a new model, or use refit() on the results."
_WHITENED = "Use the whitened rows of a fit: sm.OLS(res.model.wendog, res.model.wexog)."
_DEMEANED = "If you took out group means yourself, pass absorb='group' instead."
# statsmodels' fit would follow an assignment to some of these, but ours reads the sample.
_READ_ONLY = {
    **dict.fromkeys(("df_resid", "nobs"), _DEMEANED),
    **dict.fromkeys(("endog", "exog", "wendog", "wexog", "weights"), _NEW_DATA),
    "k_constant": "Pass hasconst= when you build the model.",
}


class _Penalty(TypedDict):
    """The flags and numbers of statsmodels' ``fit_regularized``."""

    alpha: float | Array
    L1_wt: float
    profile_scale: bool
    refit: bool


@checked
class BaseModel(SampleModel, Generic[Results]):
    """The arrays that only statsmodels' code wants are made on demand."""

    _kind: str
    _results_class: type[Results]
    _source: Sample  # what fit() starts from; _sample lacks any rows that a fit then dropped
    _rows: RowSource  # if they are not in memory, those samples only describe them
    _function: VarianceFunction | None
    _arguments: Mapping[str, Any] = {}  # those that a refit needs, and the sample does not show
    _extra_df_model = 0.0  # what the user has added to df_model
    weights: Array
    nobs: float

    def _start(
        self, sample: Sample, function: VarianceFunction | None = None, rows: RowSource = IN_MEMORY
    ) -> None:
        self._adopt(sample, sample.weights)
        self._rows, self.nobs = rows, float(rows.count(sample))
        if function is not None:  # a refit reads its values again, which the user may edit
            function = with_values(function, [input_of(function).spec], deepcopy)
        self._source, self._function = sample, function

    @classmethod
    def _of(
        cls: type[Model],
        sample: Sample,
        function: VarianceFunction | None = None,
        rows: RowSource = IN_MEMORY,
    ) -> Model:
        model = object.__new__(cls)
        model._start(sample, function, rows)
        return model

    @classmethod
    def _read(
        cls: type[Model],
        formula: str,
        data: Any,
        subset: Any,
        missing: str,
        hasconst: bool | None,
        eval_env: Any,
        absorb: Any,
        weights: Any = None,
        function: VarianceFunction | None = None,
        correlation: Correlation | None = None,
    ) -> Model:
        arguments = {"subset": subset, "missing": missing}
        if is_dask(data) and correlation is not None:
            raise HeteroError(
                "correlation= needs each subject's rows together, and is not available for a Dask "
                "DataFrame. Fit data.compute(), or use cov_type='cluster'."
            )
        if is_dask(data):
            reading = arguments | {"weights": weights, "eval_env": eval_env}
            rows = Partitions.read(formula, data, function, absorb, **reading)
            model = cls._of(rows.sample.examples.without_rows(), function, rows)
            return model._called_with(arguments | {"hasconst": hasconst})
        reads = None if function is None else input_of(function)
        sample = from_formula(
            formula,
            data,
            weights=weights,
            variance=reads,
            correlation=correlation,
            eval_env=eval_env,
            absorb=absorb,
            **arguments,
        )
        return cls._of(sample, function)._called_with(arguments | {"hasconst": hasconst})

    def _called_with(self: Model, arguments: Mapping[str, Any]) -> Model:
        """Follow ``hasconst``, and remember the arguments that a refit must repeat."""
        if (hasconst := arguments.get("hasconst")) is not None:
            self._source = self._sample = replace(self._source, has_constant=bool(hasconst))
            vars(self)["k_constant"] = self.data.k_constant = int(hasconst)
        self._arguments = {
            name: value
            for name, value in arguments.items()
            if name in _REPEATED or (name == "subset" and type(value) is str)
        }
        return self

    def _solved_as(self: Model, fit: Fit, source: Sample | None = None) -> Model:
        """Return the model that results hold: a new one, so that no later fit can change it."""
        model = object.__new__(type(self))
        model._adopt(fit.sample, fit.whitener.precisions)
        model._solution, model._whitener = fit.solution, fit.whitener
        model._rows, model.nobs = fit.rows, float(fit.nobs)
        model._source = self._source if source is None else source
        model._function = fit.variance.function if fit.variance else None
        vars(model).update(self._additions(model))
        return self._named_alike(model)

    def _additions(self, plain: BaseModel) -> dict[str, Any]:
        """Return what this model holds beyond a plain one, such as a subclass's attributes."""
        return {
            name: value
            for name, value in vars(self).items()
            if name not in vars(plain) and name not in _DERIVED
        }

    def _named_alike(self, model: Model) -> Model:
        """Give a model of the same columns this one's names, which the user may have changed."""
        names = list(self.data.param_names)
        if len(names) != len(self._sample.names):
            raise HeteroError(
                f"exog_names has {len(names)} names for {len(self._sample.names)} columns."
            )
        model.data.xnames, model.data.ynames = names, self.data.ynames
        return model

    def _fit_rows(self, settings: Settings | None = None) -> Fit:
        if isinstance(self._rows, Partitions):  # which estimate from R factors, not from rows
            return self._rows.fit(self._source, self._function, settings)
        return fit_sample(self._source, self._function, settings)

    def _results(
        self, fit: Fit, cov_type: str, cov_kwds: Mapping[str, Any] | None, use_t: bool | None
    ) -> Results:
        """Wrap a fit, and warn of whatever its summary will note."""
        covariance, keywords = covariances.resolve(fit, cov_type, use_t, cov_kwds or {})
        for note in filter(None, [collinearity_note(fit), left_out_note(fit)]):
            warn(note, CollinearityWarning)
        if note := convergence_note(fit):
            warn(note, ConvergenceWarning)
        for note in fit.variance.notes if fit.variance else ():
            warn(note)
        model = self._solved_as(fit)
        return wrap(self._results_class(model, fit, covariance, keywords))

    @cached_property
    def _solution(self) -> Solution:
        return self._rows.solve(self._sample).solution

    @cached_property
    def rank(self) -> int:
        """The rank of the regressors."""
        return self._solution.rank

    @property
    def df_model(self) -> float:
        """The model's degrees of freedom. If it is set, the overall F, AIC and BIC follow."""
        return float(self.rank - self.k_constant + self._extra_df_model)

    @df_model.setter
    def df_model(self, value: float) -> None:
        self._extra_df_model += value - self.df_model

    @cached_property
    def _whitener(self) -> Whitener:
        instead = "Fit it, and use the model that the results hold, res.model."
        refuse_correlated(self._sample.subjects, "Until it is fitted, a model's whitening", instead)
        return Weights(self._sample.weights)

    @cached_property
    def _system(self) -> System:
        return self._whitener.applied_to(self._sample.system)

    @wraps(WLS.whiten)
    def whiten(self, x: Any) -> Array:
        """Whiten rows as the fit did, for their correlation too."""
        return np.array(self._whitener.whiten(np.asarray(x, dtype=float)))

    @cached_property
    def wexog(self) -> Array:
        """The whitened regressors, less any absorbed effects."""
        return whiten(self._system.x.T, self._system.weights).T

    @cached_property
    def wendog(self) -> Array:
        """The whitened response, less any absorbed effects."""
        return whiten(self._system.y, self._system.weights)

    @cached_property
    def pinv_wexog(self) -> Array:
        """The pseudo-inverse of the whitened regressors."""
        return self._solution.root @ (self.wexog @ self._solution.root).T

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The pseudo-inverse of the weighted X'X."""
        return self._solution.normalized_cov

    @cached_property
    def wexog_singular_values(self) -> Array:
        """The singular values of the whitened regressors."""
        return np.linalg.svd(self._solution.r[:-1, :-1], compute_uv=False)

    def fit_regularized(self, *args: Any, **kwargs: Any) -> RegularizedResults:
        """
        Return statsmodels' penalized fit of the same rows and known weights.

        Parameters
        ----------
        *args, **kwargs
            Those of statsmodels' ``OLS.fit_regularized``, such as ``alpha`` and ``L1_wt``.

        Returns
        -------
        RegularizedResults
            Its ``predict`` applies the formula to new rows.

        Examples
        --------
        >>> import sm_hetero as smh
        >>> edu = smh.datasets.education()
        >>> ridge = smh.ols("Y ~ X1+X2", edu).fit_regularized(alpha=0.001, L1_wt=0)
        >>> ridge.predict(edu[:1]).round(1).tolist()
        [237.6]
        """
        self._rows.require()
        self._sample.absorbed.refuse("fit_regularized()")
        refuse_correlated(self._sample.subjects, "fit_regularized()", _WHITENED)
        if self._function is not None:
            raise HeteroError(
                "A penalized fit cannot estimate a variance function. Fit FGLS first, and pass its "
                "weights to wls(..., weights=1 / res.fitted_variance).fit_regularized()."
            )
        arrays = self.data.orig_endog, self.data.orig_exog
        plain = OLS(*arrays) if self._sample.weights is None else WLS(*arrays, self.weights)
        plain.data.xnames = list(self.data.param_names)
        checked_keywords(_Penalty, signature(plain.fit_regularized).bind(*args, **kwargs).arguments)
        penalized = plain.fit_regularized(*args, **kwargs)
        results = unwrap(penalized)
        for name in ("predict", "get_prediction"):
            if method := getattr(type(results), name, None):
                setattr(results, name, partial(_at_new_rows, method, results, self._sample))
        return penalized

    def summary(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: a summary belongs to the results that ``fit()`` returns."""
        raise HeteroError(_NOT_FITTED.format("summary()"))

    @wraps(RegressionModel.predict)
    def predict(self, params: Any, exog: Any = None) -> Array:
        """Call statsmodels' method, unless it would miss absorbed effects."""
        self._sample.absorbed.refuse("The model's predict(), unlike that of its results,")
        return RegressionModel.predict(self, params, exog)

    def _refuse_rebuilding(self) -> None:
        self._sample.absorbed.refuse("A helper that rebuilds the model")
        refuse_correlated(self._sample.subjects, "A helper that rebuilds the model", _WHITENED)
        if self._function is not None:
            raise HeteroError(
                "This helper rebuilds the model, and would lose its variance function. Fit FGLS "
                "first, and give the helper wls(..., weights=res.weights)."
            )

    def __setattr__(self, name: str, value: Any) -> None:
        settled = name in _READ_ONLY and "_source" in vars(self)
        if settled and not np.array_equal(value, getattr(self, name)):
            raise HeteroError(f"A model's {name} cannot be changed. {_READ_ONLY[name]}")
        super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        # Only names that results alone have: other libraries probe models with hasattr.
        if name in ("params", "bse", "resid", "diagnose", "get_prediction", "variance_table"):
            raise AttributeError(_NOT_FITTED.format(name))
        return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        subject = self._sample.subject
        return f"<{self._kind} model of {subject} on {self.nobs:.0f} rows; call .fit()>"


_DERIVED = {name for name, member in vars(BaseModel).items() if isinstance(member, cached_property)}


def _at_new_rows(
    method: Callable[..., Any],
    results: RegularizedResults,
    sample: Sample,
    exog: Any = None,
    transform: bool = True,
    *args: Any,
    **kwargs: Any,
) -> Any:
    """Call one of statsmodels' prediction methods, having built the new rows' regressors."""
    if exog is not None:
        new = NewRows.read(sample, exog, transform)
        exog = pd.DataFrame(new.x, new.table.index) if new.labelled else new.x
    return method(results, exog, False, *args, **kwargs)
