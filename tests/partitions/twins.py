"""Awkward data, and the comparison of a Dask fit with the same fit in memory."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from tests.support import close, flat

NUMBERS = """params bse pvalues nobs df_resid df_model scale ssr rsquared rsquared_adj centered_tss
uncentered_tss llf aic bic fvalue condition_number""".split()


def awkward(nobs=240, seed=0):
    """Unequal groups, sorted so that partitions lack some, with gaps and zero weights."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((nobs, 2)), columns=["x", "z"])
    data["size"] = rng.uniform(1, 5, nobs)
    data["g"] = np.sort(rng.choice(list("abcd"), nobs, p=[0.1, 0.2, 0.3, 0.4]))[::-1]
    data["k"] = rng.integers(1, 4, nobs)
    data["firm"] = rng.integers(25, size=nobs)
    data["w"] = rng.uniform(0.5, 2, nobs)
    sd = data["size"] * data.g.map({"a": 1, "b": 2, "c": 0.5, "d": 1})
    data["y"] = 20 + 2 * data.x - data.z + data.k + sd * rng.standard_normal(nobs) / 2
    data.loc[rng.choice(nobs, 12, replace=False), "x"] = np.nan
    data.loc[rng.choice(nobs, 3, replace=False), "y"] = np.nan
    data.loc[rng.choice(nobs, 2, replace=False), "g"] = None
    data.loc[rng.choice(nobs, 2, replace=False), "w"] = 0
    return data


def cut(data, edges=(0, 1, 100, 100)):
    """Partitions at these rows: by default two that are empty, and one of a single row."""
    bounds = zip([0, *edges], [*edges, len(data)], strict=True)
    return from_frames([data.iloc[start:stop] for start, stop in bounds])


def from_frames(frames):
    parts = [dask.delayed(frame, traverse=False) for frame in frames]
    return dd.from_delayed(parts, meta=frames[-1].iloc[:0], verify_meta=False)


def fit_both(build, data, partitioned=None, **options):
    """Fit in partitions and in memory, and check that both warn alike."""
    fits, messages = [], []
    for rows in (cut(data) if partitioned is None else partitioned, data):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fits.append(build(rows).fit(**options))
        messages.append([str(warning.message) for warning in caught])
    assert messages[0] == messages[1]
    return fits


def same_results(ours, theirs, rtol=1e-10):
    assert ours.params.index.equals(theirs.params.index)
    for name in NUMBERS:
        # A tiny p-value magnifies the last digits of its statistic.
        close(getattr(ours, name), getattr(theirs, name), rtol, atol=1e-13 * (name == "pvalues"))
    for found, expected in zip(ours._totals.residuals, theirs._totals.residuals, strict=True):
        close(found, expected, rtol)
    if ours.cov_type == "cluster" and not theirs._solved.whitener.is_identity:
        # Clusters need the rows in memory for these two, and the summary says so.
        assert "cannot check whether weighting" in flat(ours.summary())
        vars(theirs._results).update(_variance_sandwich=None, _moved_note=ours._moved_note)
    if hasattr(theirs, "variance_params"):
        pd.testing.assert_frame_equal(ours.variance_table(), theirs.variance_table(), rtol=rtol)
        if theirs._solved.variance.count:
            limits = [res.variance_conf_int() for res in (ours, theirs)]
            pd.testing.assert_frame_equal(*limits, rtol=100 * rtol)
            assert limits[0].attrs == limits[1].attrs
    assert str(ours.summary()) == str(theirs.summary())


def check(build, data, partitioned=None, **options):
    ours, theirs = fit_both(build, data, partitioned, **options)
    same_results(ours, theirs)
    return ours, theirs
