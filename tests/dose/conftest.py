import pandas as pd
import pytest

from tests.dose.reference import DOSE


@pytest.fixture
def batches():
    """Simulated in make_dose.R: three unequal batches with controls, in shuffled rows."""
    return pd.DataFrame(DOSE["assay"])
