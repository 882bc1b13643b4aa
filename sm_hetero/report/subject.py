"""What a report is about: a fit, its groups, and the names by which calls refer to them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import RegressionResults

from sm_hetero.design.carrier import is_names
from sm_hetero.design.columns import as_code
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.sample import Sample
from sm_hetero.design.table import Table
from sm_hetero.design.time import Times
from sm_hetero.diagnostics.adapter import Adapter
from sm_hetero.diagnostics.view import View
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.linalg.whitener import Weights
from sm_hetero.report.calls import Calls
from sm_hetero.report.dependence import FEWEST_CLUSTERS
from sm_hetero.report.forms import usable_transforms
from sm_hetero.report.mean import MeanSearch
from sm_hetero.report.trial import Trial
from sm_hetero.variance.base import input_of
from sm_hetero.variance.constant import Constant


@dataclass(frozen=True, eq=False)
class Subject:
    """A fit to report on."""

    trial: Trial
    search: MeanSearch
    calls: Calls
    groups_name: Any  # by which a variance function reads the groups; None if there are none
    groups_code: str  # the same, as a call has it

    @classmethod
    def of(cls, adapter: Adapter, view: View, spec: Any) -> Subject:
        """Read the groups, which by default are those of a grouped fit."""
        fit, table, sample = view.fit, view.fit.sample.table, adapter.sample_to_refit
        function, subjects = fit.variance.function if fit.variance else None, sample.subjects
        function = None if isinstance(function, Constant) else function
        groups = view.own_groups if spec is None else view.groups(spec)
        if spec is None and groups is not None and function is not None:
            spec = input_of(function).spec
        name, values = spec if is_names(spec) else table.name_of(spec), {}
        code = repr(name)
        if groups is not None and name is None:
            code = name = "groups" if "groups" not in table else "group_labels"
            labels = np.zeros(len(table.frame), dtype=int)
            labels[table.positions] = groups.codes
            frame = table.frame.copy(deep=False)
            frame[name] = labels
            sample = replace(sample, table=replace(table, frame=frame))
            values[name] = labels if spec is ... or np.ndim(spec) != 1 else _whole(spec, table)
        crossed = groups is not None and groups.labels.nlevels > 1
        clusters = _declared_clusters(adapter.results, table) or (None if crossed else groups)
        fit = fit if sample is fit.sample else replace(fit, sample=sample)
        if fit.stated_scale and not fit.variance:  # then the variances are known
            weights = fit.whitener.whiten(np.ones(len(sample))) ** 2 / fit.stated_scale
            fit = Fit.at(replace(sample, weights=weights), Weights(weights, is_absolute=True))
        levels = max(sample.absorbed.factors, key=len, default=None)
        if not (groups or clusters) and levels and levels.name in table:
            clusters, code = levels, repr(levels.name)
        trimmed = bool(adapter.arguments.get("drop"))
        method = fit.variance.settings.method if fit.variance else ""
        if subjects:
            clusters = subjects.groups if len(subjects.groups) > 1 else None
        times = subjects.times if subjects else _times(sample, clusters)
        trial = Trial(fit, groups, clusters, times, (), function, method, trimmed)
        few = groups is not None and len(groups) < FEWEST_CLUSTERS
        factor = as_code(name) if few and isinstance(name, str) and name in sample.table else ""
        search = MeanSearch(usable_transforms(sample), factor)
        return cls(trial, search, Calls.on(adapter, values), name, code)


def _times(sample: Sample, series: Grouping | None) -> Times | None:
    """Find a column of dates or whole numbers that counts off the rows of each series."""
    table, nobs = sample.table, len(sample)
    codes, longest = (series.codes, series.sizes.max()) if series else (np.zeros(nobs, int), nobs)
    for name in [*table.frame.columns, *filter(None, table.frame.index.names)]:
        with suppress(HeteroError):
            head = table.take(np.arange(min(nobs, 50))).raw(name)
            is_date = head.dtype.kind == "M" or isinstance(head.dtype, pd.PeriodDtype)
            is_count = head.dtype.kind in "fiu" and not (head.dropna().to_numpy(float) % 1).any()
            if not isinstance(name, str) or name == sample.response or not (is_date or is_count):
                continue
            times = Times.read(name, table)
            # A lone series must run in order, and not merely number the rows.
            runs = series or ((np.diff(times.codes) > 0).all() and times.positions[0] > 1)
            counts = is_date or (runs and np.ptp(times.positions) < 2 * longest)
            if counts and pd.Index(codes * len(times) + times.codes).is_unique:
                return times
    return None


def _whole(labels: Any, table: Table) -> Any:
    """Spread labels of the fit's rows over all the data's, so that they outlast a dropped row."""
    if isinstance(labels, pd.Series) or len(labels) == len(table.frame):
        return labels
    places = np.zeros(len(table.frame), dtype=int)
    places[table.positions] = np.arange(len(table))
    return np.asarray(labels)[places]


def _declared_clusters(res: RegressionResults, table: Table) -> Grouping | None:
    """Return the clusters of the fit's covariance; of two ways, the first."""
    labels = res.cov_kwds.get("groups")
    if labels is None or len(labels) not in (len(table), len(table.frame)):
        return None
    column = pd.DataFrame(table.align(np.asarray(labels), "groups")).iloc[:, 0]
    return Grouping.cross(["the clusters"], [column])
