"""What every test shares, the docstring examples among them."""

import gc
import os
import sys

import matplotlib
import pytest

matplotlib.use("Agg")


def pytest_configure():
    """Give each worker one thread, since the workers fill the cores themselves."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare the garbage collector from walking through the imported modules again and again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
