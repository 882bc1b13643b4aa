"""Data and comparisons that the tests share."""

import json
import os
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
R = json.loads((ROOT / "tests/reference/r_values.json").read_text())
EDU = "Y ~ X1+X2+X3"
# The books' data sets may not be redistributed, so they are read from outside the repository.
BOOK_DATA = Path(os.environ.get("SM_HETERO_BOOK_DATA", ROOT.parent / "shared" / "data"))


def book_file(name):
    path = BOOK_DATA / name
    if not path.exists():
        reason = f"{name} is not redistributed; set SM_HETERO_BOOK_DATA to the folder that has it"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


def book(name):
    return pd.read_csv(book_file(f"{name}.csv"))


def close(actual, expected, rtol=1e-10, atol=0.0):
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def printed(actual, figures):
    """Check values against figures as a book prints them, to half a unit in the last digit."""
    for value, figure in zip(np.ravel(actual), figures.split(), strict=True):
        half_unit = 0.5 * 10.0 ** Decimal(figure).as_tuple().exponent
        assert abs(value - float(figure)) <= half_unit * (1 + 1e-9), f"{value} is not {figure}"


def same_fit(ours, theirs, rtol=1e-10):
    close(ours.params, theirs.params, rtol)
    close(ours.bse, theirs.bse, rtol)
    assert ours.nobs == theirs.nobs


def flat(summary):
    """The text of a summary, with its line breaks and padding taken out."""
    return " ".join(str(summary).split())


def run_python(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
