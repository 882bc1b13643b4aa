"""
A covariance's rule for degrees of freedom, and its blind spots, as a saved file holds them.

The keys are part of the file format, so they stay when a class or a field is renamed.
"""

from __future__ import annotations

from sm_hetero.design.records import Record
from sm_hetero.estimation.fit import Fit
from sm_hetero.inference.bell_mccaffrey import BellMcCaffrey
from sm_hetero.inference.blind_spots import spot_of_rows
from sm_hetero.inference.covariance import BlindSpot, DegreesOfFreedom, Doubt, RuleWithoutData
from sm_hetero.inference.cr2 import Satterthwaite, adjusted_scores
from sm_hetero.inference.kenward_roger import KenwardRoger


def write_spot(spot: BlindSpot) -> Record:
    """Record a blind spot."""
    doubt = [spot.doubt.cause, spot.doubt.verdict, spot.doubt.remedy]
    return {"patterns": spot.patterns, "doubt": doubt, "share": spot.share, "nan": spot.withholds}


def read_spots(covariance: Record) -> tuple[BlindSpot, ...]:
    """Rebuild a covariance's blind spots. Earlier releases kept only the rows of leverage 1."""
    if "blind_spots" not in covariance:
        exact = covariance["blind"]
        return () if exact is None else (spot_of_rows(exact, "some rows", withholds=True),)
    return tuple(
        BlindSpot(spot["patterns"], Doubt(*spot["doubt"]), spot["share"], spot["nan"])
        for spot in covariance["blind_spots"]
    )


def write_rule(rule: DegreesOfFreedom) -> Record:
    """Record what a rule holds beyond the fit."""
    if isinstance(rule, KenwardRoger):
        held = {"moments": rule.moments, "theta_cov": rule.theta_cov, "z_root": rule.z_root}
        return {"name": "kenward-roger", **held}
    if isinstance(rule, Satterthwaite):
        return {"name": "satterthwaite", "groups": rule.groups}
    return {"name": "bell-mccaffrey"} if isinstance(rule, BellMcCaffrey) else {}


def read_rule(record: Record, fit: Fit) -> DegreesOfFreedom:
    """Rebuild the rule of a fit."""
    if record.get("name") in (None, "rule-without-data"):  # the second is format 1's
        return RuleWithoutData()
    if record["name"] == "satterthwaite":
        return adjusted_scores(fit, record["groups"])[1]
    if record["name"] == "bell-mccaffrey":
        return BellMcCaffrey(fit.projection, fit.hat)
    assert fit.variance is not None
    moments, theta_cov, z_root = record["moments"], record["theta_cov"], record["z_root"]
    return KenwardRoger(moments, theta_cov, fit.variance, z_root, fit.scale)
