"""Calls every public function and method at n and 10n rows, to find those that outgrow the rows."""

import inspect
import io
import time
import tracemalloc
import warnings
from contextlib import suppress
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sm_hetero as smh

# Ten times as many rows have too many firms for the functions that write out their dummies. Those
# refuse, so are timed on the other fits; the manual states their cost.
ROWS = 3000
MOST_GROWTH = 15
# Below these, the noise of a small measurement would pass for growth.
LEAST_SECONDS, LEAST_BYTES = 0.005, 100_000
MEAN = "y ~ x + z + kind + region"


def frame(nobs):
    """Factors, a skewed response, and firms and towns that cross and grow with the rows."""
    rng, row = np.random.default_rng(0), np.arange(nobs)
    data = pd.DataFrame({"firm": row // 6, "year": row % 6, "z": rng.normal(size=nobs)})
    data["town"], data["x"] = rng.integers(nobs // 20, size=nobs), rng.lognormal(0, 0.5, nobs)
    data["kind"], data["region"] = rng.choice([*"abc"], nobs), rng.choice([*"NESW"], nobs)
    data["y"] = (5 + 3 * data.x + (data.kind == "a")) * rng.lognormal(0, 0.3, nobs)
    data["dose"] = rng.choice([0.0, 1, 2, 5, 10, 20], nobs)
    data["signal"] = 1 + 2 * data.dose + (0.2 + 0.05 * data.dose) * rng.normal(size=nobs)
    return data.assign(dead=rng.binomial(20, (1 + data.dose) / (6 + data.dose)), trials=20)


def clustered(data, cov_type, groups, **options):
    return smh.ols(MEAN, data, **options).fit(cov_type=cov_type, cov_kwds={"groups": groups})


def dose_response(data):
    return smh.dose_response("dead ~ dose + kind", data, trials="trials").fit()


# Each method of a result is called on all of these.
FITS = {
    "grouped REML": lambda d: smh.fgls(MEAN, d, groups="region").fit("reml", "kenward-roger"),
    "CR2 by town": lambda d: clustered(d, "CR2", "town"),
    "absorbed HC2-BM": lambda d: smh.ols(MEAN, d, absorb="firm").fit(cov_type="HC2-BM"),
    "AR1": lambda d: smh.fgls(MEAN, d, correlation=smh.AR1("firm", "year")).fit(),
    "known variances": lambda d: smh.fgls(MEAN, d, variance=smh.KnownVariance("x")).fit("reml"),
}
# A method that all of those refuse is called on these.
SPECIAL_FITS = {
    "a calibration": lambda d: smh.fgls("signal ~ dose", d, variance="dose").fit("reml"),
    "OLS": lambda d: smh.ols(MEAN, d).fit(),
}
# The other objects whose methods can reach the rows.
OBJECTS = {
    "`best_subsets`": lambda d: smh.best_subsets(MEAN, d),
    "`bootstrap`": lambda d: FITS["CR2 by town"](d).bootstrap(19, 0),
    "`cross_validate`": lambda d: FITS["CR2 by town"](d).cross_validate(),
    "`diagnose`": lambda d: SPECIAL_FITS["OLS"](d).diagnose(),
    "`dose_response`": dose_response,
    "`get_influence`": lambda d: FITS["grouped REML"](d).get_influence(),
    "`get_prediction`": lambda d: FITS["CR2 by town"](d).get_prediction(),
    "`select_variance`": lambda d: smh.select_variance(MEAN, d, ["x"]),
    "`stepwise`": lambda d: smh.stepwise(MEAN, d),
}


# What a method needs, from the result and the data.
ARGUMENTS = {
    **dict.fromkeys(["chow", "group_fits", "group_variance_test"], lambda res, d: ["region"]),
    **dict.fromkeys(["marginal_means", "pairwise", "plot_means"], lambda res, d: ["kind"]),
    **dict.fromkeys(["parallel_test", "potency_ratio"], lambda res, d: ["kind"]),
    **dict.fromkeys(["f_test", "t_test", "wald_test"], lambda res, d: ["x = 0, z = 0"]),
    **dict.fromkeys(["plot_added_variable", "plot_prediction"], lambda res, d: ["x"]),
    **dict.fromkeys(["get_prediction", "predict", "predict_variance", "sspe"], lambda res, d: [d]),
    **dict.fromkeys(
        ["compare", "compare_f_test", "compare_lm_test", "compare_lr_test"],
        lambda res, d: [res.refit("y ~ x + kind + region")],
    ),
    "bootstrap": lambda res, d: [19, 0],
    "contrast": lambda res, d: ["kind", {"a - b": {"a": 1, "b": -1}}],
    "error_covariance": lambda res, d: [0],
    "get_robustcov_results": lambda res, d: ["HC3"],
    "goldfeld_quandt": lambda res, d: ["x"],
    "info_criteria": lambda res, d: ["aic"],
    "inverse_prediction": lambda res, d: [d.signal[::10]],
    "save": lambda res, d: [io.BytesIO()],
    "t_test_pairwise": lambda res, d: ["kind"],
}
KEYWORDS = {"effective_dose": {"by": "kind"}}
# statsmodels' own hooks, and its empirical likelihood, whose cost the manual states.
NOT_CALLS = {"initialize", "normalized_cov_params", "conf_int_el", "el_test"}
REFUSALS = smh.HeteroError, NotImplementedError


def saved(data):
    file = io.BytesIO()
    FITS["CR2 by town"](data).save(file)
    return smh.load(io.BytesIO(file.getvalue()))


# The functions that are not also methods, and the fits themselves.
CALLS = {
    **FITS,
    **SPECIAL_FITS,
    "best_subsets": lambda d: smh.best_subsets(MEAN, d),
    "dose_response": dose_response,
    "fgls": lambda d: smh.fgls(MEAN, d, variance=smh.Power("_fitted")).fit("loo", "HC-FGLS"),
    "load": saved,
    "ols": lambda d: clustered(d, "CR2", "town", absorb="firm").summary(),
    "select_variance": lambda d: smh.select_variance(MEAN, d, groups="region"),
    "stepwise": lambda d: smh.stepwise(MEAN, d),
    "wls": lambda d: smh.wls(MEAN, d, weights="1 / x").fit(cov_type="HC3"),
    "jackknife by year": lambda d: clustered(d, "cluster-jk", "year", absorb="firm"),
    "exchangeable towns": lambda d: smh.fgls(MEAN, d, correlation=smh.Exchangeable("town")).fit(),
    **{
        kind.__name__: lambda d, kind=kind: smh.fgls(
            MEAN, d, correlation=kind("firm", "year")
        ).fit()
        for kind in (smh.Toeplitz, smh.Unstructured)
    },
    **{
        kind.__name__: lambda d, kind=kind: smh.fgls(MEAN, d, variance=kind("x")).fit("reml")
        for kind in (smh.ConstantPower, smh.LinearSD, smh.LinearVariance, smh.LogLinear)
    },
}


def public_names(namespace, kind=inspect.isfunction):
    members = inspect.getmembers_static(namespace, kind)
    return {name for name, _ in members if not name.startswith("_")} - NOT_CALLS


def method_call(make, name, data):
    """Return the call on a new object, so that nothing is left in its caches."""
    res = make(data)
    if not hasattr(res, name):
        raise NotImplementedError
    arguments = ARGUMENTS.get(name, lambda res, d: [])(res, data)
    return partial(getattr(res, name), *arguments, **KEYWORDS.get(name, {}))


def read_attributes(res):
    for name in public_names(type(getattr(res, "_results", res)), lambda kind: not callable(kind)):
        with suppress(*REFUSALS):
            getattr(res, name, None)


def seconds_of(prepare, data):
    call, start = prepare(data), time.process_time()
    call()
    return time.process_time() - start


def bytes_of(prepare, data):
    call = prepare(data)
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def growth_in(measure, least, prepare, frames):
    """Return a cost at 10n rows, and its ratio to that at n. A high one is tried again."""
    small, large = (partial(measure, prepare, data) for data in frames)
    cost, base = large(), least
    if cost > MOST_GROWTH * base:
        base = max(small(), least)
    if cost > MOST_GROWTH * base:
        cost = min(cost, large())
    plt.close("all")
    return cost, cost / base


def growth(prepare, frames):
    """Return the seconds and bytes at 10n rows, and the growth of both."""
    measures = (seconds_of, LEAST_SECONDS), (bytes_of, LEAST_BYTES)
    return np.transpose([growth_in(*measure, prepare, frames) for measure in measures])


def growth_of_method(name, makers, frames):
    ran = False
    for label, make in makers.items():
        if ran and label in SPECIAL_FITS:
            return
        with suppress(*REFUSALS):
            yield f"`{name}` after {label}", *growth(partial(method_call, make, name), frames)
            ran = True
    if not ran:
        raise LookupError(f"{name} is refused after {list(makers)}: give it its ARGUMENTS.")


def every_growth(rows=ROWS):
    """Yield each call's name, its seconds and bytes at 10n rows, and the growth of both."""
    frames = frame(rows), frame(10 * rows)
    methods = public_names(smh.FGLSResults) | public_names(smh.OLSResults)
    if unlisted := public_names(smh) - methods - set(CALLS):
        raise LookupError(f"Add to CALLS: {sorted(unlisted)}.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, call in CALLS.items():
            yield f"`{name}`", *growth(lambda data, call=call: partial(call, data), frames)
        for label, make in (FITS | OBJECTS).items():
            found = growth(lambda data, make=make: partial(read_attributes, make(data)), frames)
            yield f"the attributes after {label}", *found
        for name in sorted(methods):
            yield from growth_of_method(name, FITS | SPECIAL_FITS, frames)
        for label, make in OBJECTS.items():
            for name in sorted(public_names(type(make(frames[0])))):
                yield from growth_of_method(name, {label: make}, frames)
