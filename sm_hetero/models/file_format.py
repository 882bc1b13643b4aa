"""
What a saved file holds: one record of dicts, lists and arrays, written and read key by key.

A file names no internal class or field, so the code may move while old files still open. The
parts of the record come from the ``records`` modules of the layers below. To change a released
key, raise ``VERSION`` and teach ``unpack`` the old one. ``tests/models/saved`` keeps files of
every version.

Two keys keep their spelling of format 1: ``remains`` holds the ``KeptStatistics`` of results
without data, and ``blind`` the rows of Q whose contrasts have a variance of NaN. Earlier releases
wrote no ``blind_spots``, which holds those rows and more.
"""

from __future__ import annotations

from typing import Any

from sm_hetero.correlation.records import STRUCTURES
from sm_hetero.design.records import Record, optional, read_sample, write_sample
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.records import read_fit, read_function, write_fit, write_function
from sm_hetero.inference.covariance import Covariance, DegreesOfFreedom, Wald
from sm_hetero.inference.records import read_rule, read_spots, write_rule, write_spot
from sm_hetero.inference.totals import Totals
from sm_hetero.models.base_results import KeptStatistics
from sm_hetero.models.format1 import Format1Unpacker
from sm_hetero.models.packing import Packer, Unpacker
from sm_hetero.models.results import RuleWithoutData

VERSION = 2

_TOTALS = (
    "nobs",
    "rank",
    "has_constant",
    "variance_params",
    "ssr",
    "centered_tss",
    "uncentered_tss",
    "ssr_unweighted",
    "tss_unweighted",
    "log_weights",
    "log_det",
    "skew",
    "kurtosis",
    "durbin_watson",
)
_WALD = ("chi2", "rank", "df", "factor")


def _write_covariance(covariance: Covariance, has_rows: bool) -> Record:
    rule = optional(write_rule if has_rows else lambda _: {}, covariance.rule)
    return {
        "name": covariance.name,
        "inner": covariance.inner,
        "description": covariance.description,
        "use_t": covariance.use_t,
        "df": covariance.df,
        "rule": rule,
        "blind": covariance.exact_rows,
        "blind_spots": [write_spot(spot) for spot in covariance.spots],
        "floor": covariance.floor,
        "warning": covariance.warning,
    }


def _read_covariance(record: Record, fit: Fit, has_rows: bool) -> Covariance:
    rule: DegreesOfFreedom | None = None
    if record["rule"] is not None:
        rule = read_rule(record["rule"], fit) if has_rows else RuleWithoutData()
    return Covariance(
        name=record["name"],
        root=fit.solution.root,
        inner=record["inner"],
        description=record["description"],
        use_t=record["use_t"],
        df=record["df"],
        rule=rule,
        spots=read_spots(record),
        floor=record.get("floor", 0.0),
        warning=record["warning"],
    )


def _write_kept(kept: KeptStatistics) -> Record:
    return {
        "totals": {key: getattr(kept.totals, key) for key in _TOTALS},
        "coefficient_df": kept.coefficient_df,
        "overall": kept.overall and {key: getattr(kept.overall, key) for key in _WALD},
        "why_no_overall": kept.why_no_overall,
    }


def _read_kept(record: Record) -> KeptStatistics:
    overall = optional(lambda test: Wald(**test), record["overall"])
    return KeptStatistics(
        Totals(**record["totals"]),
        record["coefficient_df"],
        overall,
        record.get("why_no_overall", ""),
    )


def pack(state: dict[str, Any]) -> Any:
    """Turn the state of a model, or of results, into what a file holds."""
    record = state | {
        "source": write_sample(state["source"]),
        "function": optional(write_function, state["function"]),
    }
    if "fit" in state:
        record["fit"] = write_fit(state["fit"])
        record["covariance"] = _write_covariance(state["covariance"], state["remains"] is None)
        record["remains"] = optional(_write_kept, state["remains"])
    return Packer()(record)


def unpack(version: int, stored: Any) -> dict[str, Any]:
    """Turn what this release or an earlier one stored into the state that ``pack`` took."""
    if version > VERSION:
        raise HeteroError(
            f"These results were saved in format {version} by a later sm_hetero; this one reads "
            f"up to format {VERSION}. Upgrade sm_hetero."
        )
    record = (Format1Unpacker() if version == 1 else Unpacker())(stored)
    state = record | {
        "source": read_sample(record["source"], STRUCTURES),
        "function": optional(read_function, record["function"]),
    }
    if "fit" in record:
        fit = state["fit"] = read_fit(record["fit"])
        state["covariance"] = _read_covariance(record["covariance"], fit, record["remains"] is None)
        state["remains"] = optional(_read_kept, record["remains"])
    return state
