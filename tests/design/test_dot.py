"""A dot can be crossed and raised to a power. The terms expected are those of R's terms()."""

import pytest
import statsmodels.formula.api as smf

import sm_hetero as smh
from tests.support import same_fit


@pytest.mark.parametrize(
    ("dotted", "written_out"),
    [
        (".**2", "X1 + X2 + X3 + X1:X2 + X1:X3 + X2:X3"),
        (".*.", "X1 + X2 + X3 + X1:X2 + X1:X3 + X2:X3"),
        (".*X1", "X1 + X2 + X3 + X1:X2 + X1:X3"),
        ("X1:.", "X1 + X1:X2 + X1:X3"),
        ("(. - X3)**2", "X1 + X2 + X1:X2"),
        (".**2 - X1:X2", "X1 + X2 + X3 + X1:X3 + X2:X3"),
    ],
)
def test_the_dot_in_a_product(edu, dotted, written_out):
    ours = smh.ols(f"Y ~ {dotted}", edu[["Y", "X1", "X2", "X3"]]).fit()
    same_fit(ours, smf.ols(f"Y ~ {written_out}", edu).fit(), 1e-6)


def test_labels_and_groups_stay_out_of_the_products(edu):
    with pytest.warns(smh.HeteroWarning, match="leaves out column 'State'"):
        model = smh.fgls("Y ~ .**2", edu, groups="Region")
    assert model.formula == "Y ~ X1 + X2 + X3 + X1:X2 + X1:X3 + X2:X3"


def test_a_dot_is_no_response(edu):
    with pytest.raises(smh.DataError, match="Name the response"):
        smh.ols(". ~ X1", edu)
