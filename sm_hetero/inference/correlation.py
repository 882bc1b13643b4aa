"""Inference on the correlation of a fit's errors, and the covariances that can follow one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_hetero.correlation.base import CorrelationModel
from sm_hetero.design.subjects import Subjects
from sm_hetero.errors import DataError, HeteroError, listing, nearest
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.methods import METHODS
from sm_hetero.inference.blind_spots import is_constant_within
from sm_hetero.inference.significance import HypothesisTest, chi2_test
from sm_hetero.limits import COVARIANCE_ROWS
from sm_hetero.linalg.qr import Array

_ROUGH = 0.15  # a standard error of Fisher's z: that of 120 rows with rho = 0.8, or 45 with none


def subjects_of(fit: Fit, what: str) -> Subjects:
    """Return a fit's subjects, or refuse ``what`` if its errors are independent."""
    if fit.sample.subjects is None:
        raise HeteroError(
            f"{what} needs correlated errors, and this fit's are independent. Fit with "
            "correlation=, as in fgls(..., correlation=AR1('firm', 'year'))."
        )
    return fit.sample.subjects


def independence_test(fit: Fit) -> HypothesisTest:
    """Test that every correlation is zero."""
    found, null = fit.correlation_with_se, "the errors are independent"
    if found.likelihood_ratio is not None:
        return chi2_test("Likelihood-ratio test", null, found.likelihood_ratio, len(found.position))
    return chi2_test("Wald test", null, (found.position[0] / np.asarray(found.se)[0]) ** 2, 1)


def short_series_note(fit: Fit) -> str:
    """Say if a single series is too short for the usual intervals; empty otherwise."""
    subjects = fit.sample.subjects
    if subjects is None or subjects.correlation.subject is not None:
        return ""
    if np.asarray(fit.correlation_with_se.se)[0] <= _ROUGH:  # on a bound it is NaN
        return ""
    return (
        "The series is too short to estimate rho well. Its interval can be too narrow, and so can "
        "those of the coefficients, unless they are Kenward-Roger's. If rho is near 1, the "
        "intercept and any trend are all but unknown."
    )


def error_covariance(fit: Fit, variances: Array, subject: Any) -> pd.DataFrame:
    """Return the covariance of one subject's errors, given every row's variance."""
    subjects, found = subjects_of(fit, "error_covariance()"), fit.correlation
    assert found is not None
    rows = subjects.order[subjects.codes[subjects.order] == _code_of(subjects, subject)]
    COVARIANCE_ROWS.check(len(rows), "error_covariance()")
    matrix = CorrelationModel(subjects).root(found.position).matrices(rows[None])[0]
    labels = fit.sample.index[rows]
    if subjects.correlation.time is not None:
        labels = subjects.times.labels[subjects.times.codes[rows]].rename(subjects.times.name)
    sd = np.sqrt(variances[rows])
    return pd.DataFrame(matrix * np.outer(sd, sd), labels, labels)


def _code_of(subjects: Subjects, subject: Any) -> int:
    labels = subjects.groups.labels.tolist()
    if subjects.correlation.subject is None:
        if subject is not None:
            raise DataError("The rows are one series, so call error_covariance() with no subject.")
        return 0
    if np.ndim(subject) > isinstance(subject, tuple) or subject not in labels:
        close = nearest(str(subject), list(map(str, labels[:1000])))
        raise DataError(
            f"subject must be one of the fit's {subjects.groups.name}, which are "
            f"{listing(labels)}; got {subject!r}.{close}"
        )
    return labels.index(subject)


def on_innovations(fit: Fit, name: str, groups: None = None) -> None:
    """Refuse a covariance that gives each whitened row a variance, unless they are innovations."""
    subjects = subjects_of(fit, name)
    if not CorrelationModel(subjects).has_innovations:
        never(fit, name)


def on_whole_subjects(fit: Fit, name: str, groups: Array) -> None:
    """Refuse clusters that cut through a subject."""
    subjects = subjects_of(fit, name)
    if subjects.correlation.subject is None:
        raise HeteroError(
            f"cov_type={name!r} needs clusters that hold whole series, and "
            f"{subjects.correlation!r} makes all the rows one. Give it subject=, or use 'HC3'."
        )
    if not subjects.lie_within(groups):
        raise HeteroError(
            f"With correlation={subjects.correlation!r}, each cluster must hold whole subjects, "
            f"since their rows are mixed. Cluster by {subjects.groups.name}, or by something wider."
        )


def on_series(fit: Fit, name: str, groups: Array) -> None:
    """Refuse a covariance that pairs the whitened rows of a period, unless each has a period."""
    on_innovations(fit, name)
    on_whole_subjects(fit, name, groups)


def always(fit: Fit, name: str, groups: None = None) -> None:
    """Accept a covariance that takes the whole model to be right."""


def never(fit: Fit, name: str, groups: Array | None = None) -> None:
    """Refuse a covariance that has no meaning for mixed rows."""
    subjects = subjects_of(fit, name)
    robust = "'HC3'" if subjects.correlation.subject is None else "'CR2' by subject"
    raise HeteroError(
        f"cov_type={name!r} is not for a fit with correlation={subjects.correlation!r}. Use "
        f"'kenward-roger' if that structure is right, or {robust} if it may not be."
    )


def weights_within_clusters(fit: Fit, clusters: Array | None) -> str:
    """Warn if each group's variance comes from one cluster; None if that is known already."""
    variance = fit.variance
    if variance is None or variance.sizes is None or fit.correlation:
        return ""
    ways = () if clusters is None else clusters.reshape(len(clusters), -1).T
    nests = [is_constant_within(way, fit.z) and np.bincount(way).max() > 1 for way in ways]
    if nests and not any(nests):
        return ""
    label = METHODS[variance.settings.method].label
    return (
        f"Each variance of {variance.function!r} comes from a single cluster. If its rows are "
        f"correlated, their shared error moves their {label} weights, and the intervals can be far "
        "too short. Model the correlation: fgls(..., correlation=AR1(cluster, time) or "
        "Exchangeable(cluster)).fit('loo', cov_type='CR2', cov_kwds={'groups': cluster})."
    )
