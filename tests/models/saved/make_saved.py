"""
Writes this folder's files for the present format version; it never replaces one.

    python -m tests.models.saved.make_saved
"""

from functools import cache
from pathlib import Path

import sm_hetero as smh
from sm_hetero.models.file_format import VERSION


@cache
def fits():
    edu = smh.datasets.education()
    edu.loc[48, "Y"] = None
    formula = "Y ~ center(X1) + bs(X2, df=3) + C(Region, Sum)"
    bare = smh.fgls("Y ~ X1", edu, variance=smh.LinearSD("X1", floor=1)).fit(cov_type="HC-FGLS")
    bare.remove_data()
    return {
        "ols": smh.ols(formula, edu.set_index("State")).fit(cov_type="HC2-BM"),
        "wls": smh.wls("Y ~ X1", edu, weights="1/X3").fit("qr", "cluster", {"groups": "Region"}),
        "groups": smh.fgls("Y ~ X1+X2+X3", edu, groups="Region").fit("reml", "kenward-roger"),
        "power": smh.fgls("np.log(Y) ~ X1", edu, variance=smh.Power("_fitted")).fit(),
        "log_linear": smh.fgls("Y ~ X1", edu, variance="np.log(X3)").fit("ml"),
        "without_data": bare,
    }


@cache
def fits_since_format_2():
    edu = smh.datasets.education()
    clustered = {"cov_type": "CR2", "cov_kwds": {"groups": "Region"}}
    return {
        "absorbed": smh.fgls("Y ~ X1+X2", edu, groups="Region", absorb="Region").fit("reml"),
        "cr2": smh.wls("Y ~ X1", edu, weights="1/X3").fit(**clustered),
        "loo": smh.fgls("Y ~ X1+X2", edu, variance="X1").fit("loo", "HC-FGLS"),
        "constant_power": smh.fgls("Y ~ X1", edu, variance=smh.ConstantPower("X1", 4)).fit("reml"),
    }


def fits_of(version):
    return fits() | (fits_since_format_2() if version >= 2 else {})


if __name__ == "__main__":
    for name, res in fits_of(VERSION).items():
        path = Path(__file__).with_name(f"format{VERSION}_{name}.pickle")
        if not path.exists():
            res.save(path)
