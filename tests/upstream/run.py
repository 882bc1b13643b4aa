"""
Run statsmodels' own tests, from its installed wheel, with our OLS and WLS in place of its own.

    python -m tests.upstream.run [pytest options]

It fails if a test fails that differences.py does not name, or if a named one passes.
"""

import os
import sys
import tempfile
from collections import Counter
from fnmatch import fnmatchcase
from pathlib import Path

import pytest
import statsmodels
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.upstream.differences import DIFFERENCES, VERSION

FILES = [
    "base/tests/test_generic_methods.py",
    "base/tests/test_predict.py",
    "base/tests/test_shrink_pickle.py",
    "formula/tests/test_formula.py",
    "graphics/tests/test_regressionplots.py",
    "regression/tests/test_predict.py",
    "regression/tests/test_regression.py",
    "regression/tests/test_robustcov.py",
    "stats/tests/test_anova.py",
    "stats/tests/test_diagnostic.py",
    "stats/tests/test_influence.py",
]
SWAPS = [
    (sm.OLS, smh.OLS),
    (sm.WLS, smh.WLS),
    (smf.ols, smh.OLS.from_formula),
    (smf.wls, smh.WLS.from_formula),
]


def swap(module):
    """Swap what a test sees. statsmodels' own functions keep their classes, as they do in use."""
    for name, value in list(vars(module).items()):
        for theirs, ours in SWAPS:
            if value is theirs:
                setattr(module, name, ours)


class Swapped:
    """A pytest plugin that makes the swap, and keeps each test's outcome."""

    def __init__(self):
        self.outcomes = {}

    def pytest_pycollect_makeitem(self, collector):
        swap(collector.module)
        # Formulas skip statsmodels' frames when they look for names, and these tests are its users.
        collector.module.__name__ = collector.path.stem

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            self.outcomes[report.nodeid.partition("/tests/")[2]] = report.outcome


def reason_for(test):
    for reason, patterns in DIFFERENCES.items():
        if any(fnmatchcase(test.partition("[")[0], f"*{pattern}") for pattern in patterns):
            return reason
    return None


def main(options):
    if not statsmodels.__version__.startswith(VERSION):
        sys.exit(f"The differences are listed for statsmodels {VERSION}. Install that version.")
    root, plugin = Path(statsmodels.__file__).parent, Swapped()
    swap(sm)
    swap(smf)
    with tempfile.TemporaryDirectory() as scratch:
        home = Path.cwd()
        os.chdir(scratch)  # some of the tests write files
        quiet = ["-q", "--tb=no", "-rN", "--disable-warnings", "-p", "no:cacheprovider"]
        files = [str(root / name) for name in FILES]
        status = pytest.main(
            ["-c", os.devnull, f"--rootdir={root}", *quiet, *options, *files], [plugin]
        )
        os.chdir(home)
    if status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        return status
    return report(plugin.outcomes)


def report(outcomes):
    counts = Counter(outcomes.values())
    print(f"\nOf {len(outcomes):,} tests, {counts['passed']:,} pass and {counts['skipped']} skip.")
    failed = [test for test, outcome in outcomes.items() if outcome == "failed"]
    reasons = Counter(map(reason_for, failed))
    for reason, count in reasons.most_common():
        print(f"{count:4} differ: {reason}" if reason else f"{count:4} FAIL")
    surprises = [f"fails: {test}" for test in failed if not reason_for(test)]
    failing = {test.partition("[")[0] for test in failed}
    surprises += [
        f"is listed as a difference, but passes: {test}"
        for test, outcome in outcomes.items()
        if outcome == "passed" and reason_for(test) and test.partition("[")[0] not in failing
    ]
    print(*surprises, sep="\n")
    return bool(surprises)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
