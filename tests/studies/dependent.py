"""
The coverage study for rows that depend on one another. Prints its tables in docs/coverage.md.

    python -m tests.studies.dependent FOLDER [--share 0.1]

Each fit of each design is stored in FOLDER as it ends, and is not run again. The two real panels
are read from SM_HETERO_BOOK_DATA.
"""

import argparse
import json
import re
import time
import warnings
import zlib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import sm_hetero as smh
from sm_hetero.inference.correlation import independence_test
from tests.studies.coverage_tables import mark, print_table, span, worst
from tests.studies.dependent_designs import Panel, Placebo, Series, Trial

RIGHT_TARGET, WRONG_TARGET = (93, 97.5), (90, 100)
AR1, EXCHANGEABLE = smh.AR1("id", "t"), smh.Exchangeable("id")
UNSTRUCTURED = smh.Unstructured("id", "t")
COVARIANCES = {
    "nonrobust": lambda res: ("nonrobust", {}),
    "CR2": lambda res: ("CR2", {"groups": "id"}),
    # Newey and West's rule for the number of lags.
    "HAC": lambda res: ("HAC", {"maxlags": int(4 * (res.nobs / 100) ** (2 / 9))}),
    "KR": lambda res: ("kenward-roger", {}),
    "KR observed": lambda res: ("kenward-roger", {"information": "observed"}),
}


@dataclass(frozen=True)
class Fit:
    """A way to fit a design, and the covariances to try on it."""

    method: str
    covariances: tuple[str, ...]
    errors: dict = field(default_factory=dict)

    def __call__(self, design, data):
        absorb = list(design.absorb) or None
        if self.method == "ols":
            return smh.ols(design.formula, data, absorb=absorb).fit()
        return smh.fgls(design.formula, data, absorb=absorb, **self.errors).fit(self.method)


@dataclass(frozen=True)
class Case:
    """A design and its fits. The one named "advised" is held to a target."""

    name: str
    design: object
    fits: dict[str, Fit]
    right_kind: bool = True  # whether the fitted correlation can express the true one
    samples: int = 500


def panel(name, design, correlation, right_kind=True):
    fits = {
        "ols": Fit("ols", ("CR2",)),
        "loo": Fit("loo", ("CR2",), {"groups": "id"}),
        "advised": Fit("loo", ("CR2",), {"groups": "id", "correlation": correlation}),
    }
    return Case(name, design, fits, right_kind)


def placebo(name, design):
    """A real panel's correlation is of no known kind. Its fits are slow, since rho is near 1."""
    return replace(panel(name, design, AR1, right_kind=False), samples=400)


def trial(name, design, correlation, right_kind=True):
    errors = {"groups": "t", "correlation": correlation}
    fits = {
        "ols": Fit("ols", ("CR2",)),
        "loo": Fit("loo", ("CR2",), {"groups": "t"}),
        "advised": Fit("reml", ("KR", "KR observed", "CR2", "nonrobust"), errors),
    }
    return Case(name, design, fits, right_kind)


def series(name, design):
    errors = {"variance": "x2", "correlation": smh.AR1()}
    fits = {
        "ols": Fit("ols", ("HAC",)),
        "loo": Fit("loo", ("HAC",), {"variance": "x2"}),
        "constant": Fit("reml", ("KR",), {"correlation": smh.AR1()}),
        "advised": Fit("reml", ("KR", "KR observed", "nonrobust"), errors),
    }
    return Case(name, design, fits)


PANELS = [
    placebo("state product, a placebo law", Placebo("r_produc", "gsp")),
    placebo("violent crime, a placebo law", Placebo("r_guns", "violent")),
    panel("40 × 15, AR(1)", Panel(40, 15, 0.8), AR1),
    panel("40 × 15, AR(1), fitted as exchangeable", Panel(40, 15, 0.8), EXCHANGEABLE, False),
    panel("40 × 15, cluster effect, fitted as AR(1)", Panel(40, 15, 0.5, "normal"), AR1, False),
    panel(
        "50 × 10, cluster effect, equal variances", Panel(50, 10, 0.5, "normal", 1), EXCHANGEABLE
    ),
    panel("200 × 10, exponential cluster effect", Panel(200, 10, 0.5, "skewed"), EXCHANGEABLE),
    panel("50 × 5, AR(1), subjects absorbed", Panel(50, 5, 0.5, absorb=("id",)), AR1),
    panel("10 × 5, cluster effect", Panel(10, 5, 0.5, "normal"), EXCHANGEABLE),
]
TRIALS = [
    trial("trial, unstructured", Trial(), UNSTRUCTURED),
    trial("trial, fitted as AR(1)", Trial(), AR1, False),
]
SERIES = [series(f"series of {size}", Series(size)) for size in (50, 100, 200)]


def independent(case):
    """Return the advised fit of the same design without any correlation, for the size of a test."""
    fit = replace(case.fits["advised"], covariances=())
    return Case(f"{case.name}, independent", case.design.independent(), {"advised": fit})


def simulate(design, fit, samples, seed):
    """Return the means, over the samples that could be fitted, of all that the tables need."""
    rng, found, start = np.random.default_rng(seed), defaultdict(list), time.process_time()
    for _ in range(samples):
        try:
            own = outcomes(design, fit, design.draw(rng))
        except smh.HeteroError:
            continue
        for name, value in own.items():
            found[name].append(value)
    means = {name: np.mean(values, axis=0).tolist() for name, values in found.items()}
    counts = {"samples": samples, "fitted": len(found["converged"])}
    return means | counts | {"seconds": time.process_time() - start}


def outcomes(design, fit, data):
    res = fit(design, data)
    found = {
        "converged": getattr(res, "converged", True),
        "squared error": np.asarray(res.params - design.truth) ** 2,
    }
    if fit.method == "loo":
        found["warned"] = any("share a level" in note for note in res._solved.variance.notes)
    for label in fit.covariances:
        name, keywords = COVARIANCES[label](res)
        limits = np.asarray(res.get_robustcov_results(name, use_t=True, **keywords).conf_int())
        found[label] = (limits[:, 0] < design.truth) & (design.truth < limits[:, 1])
    if "correlation" in fit.errors and hasattr(design, "rho"):
        lower, upper = res.correlation_conf_int().to_numpy().T
        if np.size(design.rho) == len(lower):
            found["rho"] = (lower < design.rho) & (design.rho < upper)
        found["rejected"] = independence_test(res._solved).pvalue < 0.05
    return found


def run(case, folder, share):
    """Return each fit's means. All the fits of a design see the same samples."""
    found = {}
    for name, fit in case.fits.items():
        file = folder / f"{re.sub(r'[^a-z0-9]+', '_', case.name.lower())}.{name}.json"
        if not file.exists():
            seed = zlib.crc32(repr(case.design).encode())
            samples = round(share * case.samples)
            file.write_text(json.dumps(simulate(case.design, fit, samples, seed)))
        found[name] = json.loads(file.read_text())
    return found


def target_of(case):
    return RIGHT_TARGET if case.right_kind else WRONG_TARGET


def error(fit, ols):
    ratios = np.sqrt(np.divide(fit["squared error"], ols["squared error"]))
    return f"{ratios.max():.2f}"


def of_panel(case, ols, loo, advised):
    covered = advised["CR2"]
    return {
        "OLS, CR2": worst(ols["CR2"]),
        "loo, CR2": worst(loo["CR2"]),
        "whitened loo, CR2": span(covered, target_of(case)) if covered[1:] else worst(covered),
        "error": error(advised, ols),
        "warning": "" if case.design.absorb else f"{100 * advised['warned']:.0f}",
    }


def of_trial(case, ols, loo, advised):
    return {
        "OLS, CR2": worst(ols["CR2"]),
        "loo, CR2": worst(loo["CR2"]),
        "REML, nonrobust": worst(advised["nonrobust"]),
        "REML, CR2": worst(advised["CR2"]),
        "kenward-roger": span(advised["KR"], target_of(case)),
        "the same, observed": span(advised["KR observed"], target_of(case)),
        "error": error(advised, ols),
    }


def of_series(case, ols, loo, constant, advised):
    return {
        "OLS, HAC": span(ols["HAC"]),
        "loo, HAC": span(loo["HAC"]),
        "REML, nonrobust": worst(advised["nonrobust"]),
        "kenward-roger": span(advised["KR"], target_of(case)),
        "error": error(advised, ols),
        "at a constant variance": f"{worst(constant['KR'])} ({error(constant, ols)})",
    }


def of_correlation(advised, null):
    covered = round(100 * np.mean(advised["rho"]), 1)
    return {
        "the interval covers": mark(covered, not RIGHT_TARGET[0] <= covered <= RIGHT_TARGET[1]),
        "the test rejects": f"{100 * null['rejected']:.1f}",
    }


def main():
    parser = argparse.ArgumentParser(description="The coverage study for dependent rows.")
    parser.add_argument("folder", type=Path, help="where finished fits are kept")
    parser.add_argument("--share", type=float, default=1, help="of the usual number of samples")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", smh.HeteroWarning)
    correlations, failures, seconds = [], [], 0
    for table, cases in {of_panel: PANELS, of_trial: TRIALS, of_series: SERIES}.items():
        rows = []
        for case in cases:
            found = run(case, options.folder, options.share)
            rows.append({"design": case.name, **table(case, **found)})
            if case.right_kind:
                found["null"] = run(independent(case), options.folder, options.share)["advised"]
                own = of_correlation(found["advised"], found["null"])
                correlations.append({"design": case.name, **own})
            for name, fit in found.items():
                seconds += fit["seconds"]
                if failed := fit["samples"] - round(fit["fitted"] * fit["converged"]):
                    failures.append(f"{case.name}, {name}: {failed} of {fit['samples']}")
        print_table(table.__name__, rows)
    print_table("of_correlation", correlations)
    print("\nFits that were refused or did not converge:", *failures, sep="\n")
    print(f"\nProcessor time: {seconds / 60:.0f} minutes")


if __name__ == "__main__":
    main()
