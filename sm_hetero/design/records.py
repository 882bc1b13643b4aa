"""
A sample as the dicts and lists that a saved file holds, and back.

The keys are part of the file format, so they stay when a class or a field is renamed.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias, TypeVar

from sm_hetero.design.absorbed import Absorbed, SlopesRecipe
from sm_hetero.design.covariates import Covariates
from sm_hetero.design.expression import Expression
from sm_hetero.design.grouping import Grouping
from sm_hetero.design.mask import Dropped
from sm_hetero.design.recipe import Factor, Recipe
from sm_hetero.design.sample import Sample
from sm_hetero.design.subjects import Subjects
from sm_hetero.design.table import Table
from sm_hetero.design.time import Times

_TIMES = ("name", "codes", "labels", "positions", "unit")

Record: TypeAlias = dict[str, Any]
_Converted = TypeVar("_Converted")


def optional(convert: Callable[[Any], _Converted], value: Any) -> _Converted | None:
    """Convert a part that may be absent."""
    return None if value is None else convert(value)


def _write_expression(expression: Expression) -> Record:
    scope, transforms = dict(expression.scope), expression.transforms
    return {"code": expression.code, "scope": scope, "transforms": transforms}


def _read_expression(record: Record) -> Expression:
    return Expression(record["code"], record["scope"], record["transforms"])


def _write_recipe(recipe: Recipe) -> Record:
    factors = {
        code: {
            "expression": _write_expression(factor.expression),
            "width": factor.width,
            "levels": factor.levels,
            "contrast": factor.contrast,
        }
        for code, factor in recipe.factors.items()
    }
    return {"terms": recipe.terms, "factors": factors, "kept": getattr(recipe, "kept", None)}


def _read_recipe(record: Record) -> Recipe:
    factors = {
        code: Factor(_read_expression(f["expression"]), f["width"], f["levels"], f["contrast"])
        for code, f in record["factors"].items()
    }
    if record.get("kept") is None:
        return Recipe(record["terms"], factors)
    return SlopesRecipe(record["terms"], factors, record["kept"])


def _write_table(table: Table) -> Record:
    return {
        "frame": table.frame,
        "rows": table.rows,
        "indexed": table.indexed,
        "subset": table.subset,
        "originals": dict(table.originals),
    }


def _read_table(record: Record, dropped: int) -> Table:
    # Format 1 has only the rows that were kept. If drops explain the rest, there was no subset.
    rows = record["rows"]
    subset = None if rows is None or len(rows) + dropped == len(record["frame"]) else rows
    return Table(
        frame=record["frame"],
        rows=rows,
        indexed=record["indexed"],
        originals=record["matrices" if "matrices" in record else "originals"],  # as in format 1
        subset=record.get("subset", subset),
    )


def _write_grouping(grouping: Grouping) -> Record:
    sources = [optional(_write_expression, source) for source in grouping.sources]
    return {"codes": grouping.codes, "labels": grouping.labels, "sources": sources}


def _read_grouping(record: Record) -> Grouping:
    sources = tuple(optional(_read_expression, source) for source in record["sources"])
    return Grouping(record["codes"], record["labels"], sources)


def _write_absorbed(absorbed: Absorbed) -> Record:
    factors = [_write_grouping(factor) for factor in absorbed.factors]
    return {"factors": factors, "single_levels": absorbed.single_levels}


def _read_absorbed(record: Record) -> Absorbed:
    return Absorbed(tuple(map(_read_grouping, record["factors"])), record["single_levels"])


def _write_subjects(subjects: Subjects) -> Record:
    times, structure = subjects.times, subjects.correlation
    return {
        "structure": type(structure).__name__,
        "arguments": dict(vars(structure)),
        "groups": _write_grouping(subjects.groups),
        "times": {key: getattr(times, key) for key in _TIMES},
        "time_source": optional(_write_expression, subjects.time_source),
    }


def _read_subjects(structures: Mapping[str, Any], record: Record) -> Subjects:
    return Subjects(
        structures[record["structure"]](**record["arguments"]),
        _read_grouping(record["groups"]),
        Times(*(record["times"][key] for key in _TIMES)),
        optional(_read_expression, record["time_source"]),
    )


def _write_covariates(covariates: Grouping | Covariates) -> Record:
    if isinstance(covariates, Grouping):
        return _write_grouping(covariates)
    return {
        "values": covariates.values,
        "names": covariates.names,
        "recipe": optional(_write_recipe, covariates.recipe),
        "own": covariates.own,
    }


def _read_covariates(record: Record) -> Grouping | Covariates:
    if "codes" in record:
        return _read_grouping(record)
    recipe = optional(_read_recipe, record["recipe"])
    return Covariates(record["values"], record["names"], recipe, record["own"])


def write_sample(sample: Sample) -> Record:
    """Return a sample's record."""
    return {
        "y": sample.y,
        "x": sample.x,
        "table": _write_table(sample.table),
        "response": sample.response,
        "names": sample.names,
        "terms": dict(sample.terms),
        "has_constant": sample.has_constant,
        "constant": sample.constant,
        "labelled": sample.labelled,
        "formula": sample.formula,
        "recipe": optional(_write_recipe, sample.recipe),
        "response_source": optional(_write_expression, sample.response_source),
        "weights": sample.weights,
        "trials": sample.trials,
        "absorbed": optional(_write_absorbed, sample.absorbed or None),
        "subjects": optional(_write_subjects, sample.subjects),
        "weights_source": optional(_write_expression, sample.weights_source),
        "covariates": optional(_write_covariates, sample.covariates),
        "dropped": [
            {"reason": rows.reason, "count": rows.count, "examples": rows.examples}
            for rows in sample.dropped
        ],
    }


def read_sample(record: Record, structures: Mapping[str, Any]) -> Sample:
    """Rebuild a sample from its record. ``structures`` are the correlations' classes."""
    return Sample(
        y=record["y"],
        x=record["x"],
        table=_read_table(record["table"], sum(rows["count"] for rows in record["dropped"])),
        response=record["response"],
        names=record["names"],
        terms=record["terms"],
        has_constant=record["has_constant"],
        constant=record["constant"],
        labelled=record["labelled"],
        formula=record["formula"],
        recipe=optional(_read_recipe, record["recipe"]),
        response_source=optional(_read_expression, record["response_source"]),
        weights=record["weights"],
        trials=record.get("trials"),
        absorbed=optional(_read_absorbed, record.get("absorbed")) or Absorbed(),
        subjects=optional(partial(_read_subjects, structures), record.get("subjects")),
        weights_source=optional(_read_expression, record["weights_source"]),
        covariates=optional(_read_covariates, record["covariates"]),
        dropped=tuple(Dropped(d["reason"], d["count"], d["examples"]) for d in record["dropped"]),
    )
