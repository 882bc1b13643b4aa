"""
What a saved file holds: one record of dicts, lists and arrays, written and read key by key.

A file names no internal class or field, so the code may move while old files still open. The
parts of the record come from the ``records`` modules of the layers below. To change a released
key, raise ``VERSION`` and teach ``unpack`` the old one. ``tests/models/saved`` keeps files of
every version.

Two keys keep their spelling of format 1: ``remains`` holds the totals and tests of results
without data, and ``blind`` the rows of Q whose contrasts have a variance of NaN. Earlier releases
wrote no ``blind_spots``, which holds those rows and more.
"""

from __future__ import annotations

from typing import Any

from sm_hetero.correlation.records import STRUCTURES
from sm_hetero.design.records import Record, by_keys, optional, read_sample, write_sample
from sm_hetero.errors import HeteroError
from sm_hetero.estimation.error_variance import ErrorVariance
from sm_hetero.estimation.fit import Fit
from sm_hetero.estimation.records import (
    read_fit,
    read_function,
    write_fit,
    write_function,
    write_totals,
)
from sm_hetero.inference.covariance import Covariance, Wald
from sm_hetero.inference.records import read_rule, read_spots, write_rule, write_spot
from sm_hetero.inference.variance_sandwich import VarianceSandwich
from sm_hetero.linalg.qr import Array
from sm_hetero.models.format1 import Format1Unpacker
from sm_hetero.models.packing import Packer, Unpacker

VERSION = 2

_COVARIANCE = by_keys(Covariance, "name inner description use_t df floor warning")
_SANDWICH = by_keys(VarianceSandwich, "cov df")
_WALD = by_keys(Wald, "chi2 rank df factor")


def _write_covariance(covariance: Covariance) -> Record:
    return _COVARIANCE.write(covariance) | {
        "rule": optional(write_rule, covariance.rule),
        "blind": covariance.exact_rows,
        "blind_spots": [write_spot(spot) for spot in covariance.spots],
    }


def _read_covariance(record: Record, fit: Fit) -> Covariance:
    rule = optional(lambda rule: read_rule(rule, fit), record["rule"])
    return _COVARIANCE.read(record, root=fit.solution.root, rule=rule, spots=read_spots(record))


def _write_kept(
    fit: Fit,
    df: Array | float,
    overall: tuple[Wald | None, str],
    moved: str,
    sandwich: VarianceSandwich | None,
) -> Record:
    test, why = overall
    return {
        "totals": write_totals(fit),
        "coefficient_df": df,
        "overall": optional(_WALD.write, test),
        "why_no_overall": why,
        "moved": moved,
        "variance_sandwich": optional(_SANDWICH.write, sandwich),
    }


def _read_kept(record: Record) -> tuple[Any, ...]:
    overall = optional(_WALD.read, record["overall"])
    sandwich = optional(_SANDWICH.read, record.get("variance_sandwich"))
    why = record.get("why_no_overall", "")
    return record["coefficient_df"], (overall, why), record.get("moved", ""), sandwich


def pack(state: dict[str, Any], refit: ErrorVariance | None) -> Any:
    """Turn the state of a model, or of results, into what a file holds."""
    record = state | {
        "source": write_sample(state["source"]),
        "function": optional(write_function, state["function"]),
    }
    if "fit" in state:
        record["fit"] = write_fit(state["fit"], refit)
        record["covariance"] = _write_covariance(state["covariance"])
        record["remains"] = state["remains"] and _write_kept(state["fit"], *state["remains"])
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
        fit = state["fit"] = read_fit(record["fit"], (record["remains"] or {}).get("totals"))
        state["covariance"] = _read_covariance(record["covariance"], fit)
        state["remains"] = optional(_read_kept, record["remains"])
    return state
