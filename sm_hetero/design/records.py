"""
A sample as the dicts and lists that a saved file holds, and back.

The keys are part of the file format, so a field that is renamed must keep its old key.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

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

Record: TypeAlias = dict[str, Any]
_Converted = TypeVar("_Converted")


def optional(convert: Callable[[Any], _Converted], value: Any) -> _Converted | None:
    """Convert a part that may be absent."""
    return None if value is None else convert(value)


class Codec(NamedTuple):
    """How a part is written to a record, and read from it."""

    write: Callable[[Any], Any]
    read: Callable[..., Any]


AS_IS = Codec(lambda value: value, lambda value: value)


def by_keys(kind: Callable[..., Any], plain: str, **parts: Codec) -> Codec:
    """
    Save the fields of a class under their names: those listed in ``plain`` as they are.

    A field that an older file lacks takes its default. ``read`` takes any others as keywords.
    """
    # An object is stored under the first key that holds it, and a scope has the user's name for it.
    codecs = parts | dict.fromkeys(plain.split(), AS_IS)

    def write(thing: Any) -> Record:
        return {key: optional(codec.write, getattr(thing, key)) for key, codec in codecs.items()}

    def read(record: Record, **others: Any) -> Any:
        found = {key: optional(codecs[key].read, record[key]) for key in codecs if key in record}
        return kind(**found, **others)

    return Codec(write, read)


def _each(codec: Codec) -> Codec:
    """Save a tuple as a list."""
    return Codec(
        lambda items: [optional(codec.write, item) for item in items],
        lambda items: tuple(optional(codec.read, item) for item in items),
    )


_MAPPING = Codec(dict, AS_IS.read)
_EXPRESSION = by_keys(Expression, "code transforms", scope=_MAPPING)
_FACTOR = by_keys(Factor, "width levels contrast", expression=_EXPRESSION)
_TABLE = by_keys(Table, "frame rows indexed subset", originals=_MAPPING)
_GROUPING = by_keys(Grouping, "codes labels", sources=_each(_EXPRESSION))
_ABSORBED = by_keys(Absorbed, "single_levels", factors=_each(_GROUPING))
_TIMES = by_keys(Times, "name codes labels positions unit")
_SUBJECTS = by_keys(Subjects, "", groups=_GROUPING, times=_TIMES, time_source=_EXPRESSION)


def _write_recipe(recipe: Recipe) -> Record:
    factors = {code: _FACTOR.write(factor) for code, factor in recipe.factors.items()}
    return {"terms": recipe.terms, "factors": factors, "kept": getattr(recipe, "kept", None)}


def _read_recipe(record: Record) -> Recipe:
    factors = {code: _FACTOR.read(factor) for code, factor in record["factors"].items()}
    if record.get("kept") is None:
        return Recipe(record["terms"], factors)
    return SlopesRecipe(record["terms"], factors, record["kept"])


_RECIPE = Codec(_write_recipe, _read_recipe)
_COLUMNS = by_keys(Covariates, "values names own", recipe=_RECIPE)
_SAMPLE = by_keys(
    Sample,
    "y x response names has_constant constant labelled formula weights trials",
    terms=_MAPPING,
    recipe=_RECIPE,
    response_source=_EXPRESSION,
    weights_source=_EXPRESSION,
    covariates=Codec(
        lambda found: (_GROUPING if isinstance(found, Grouping) else _COLUMNS).write(found),
        lambda record: (_GROUPING if "codes" in record else _COLUMNS).read(record),
    ),
    dropped=_each(by_keys(Dropped, "reason count examples")),
)


def _read_table(record: Record, dropped: int) -> Table:
    # Format 1 calls the originals matrices, and has only the rows that were kept. If drops explain
    # the rest, there was no subset.
    rows = record["rows"]
    subset = None if rows is None or len(rows) + dropped == len(record["frame"]) else rows
    return _TABLE.read({"subset": subset, "originals": record.get("matrices")} | record)


def _write_subjects(subjects: Subjects) -> Record:
    structure = subjects.correlation
    named = {"structure": type(structure).__name__, "arguments": dict(vars(structure))}
    return named | _SUBJECTS.write(subjects)


def _read_subjects(structures: Mapping[str, Any], record: Record) -> Subjects:
    structure = structures[record["structure"]](**record["arguments"])
    return _SUBJECTS.read(record, correlation=structure)


def write_sample(sample: Sample) -> Record:
    """Return a sample's record."""
    return _SAMPLE.write(sample) | {
        "table": _TABLE.write(sample.table),
        "absorbed": optional(_ABSORBED.write, sample.absorbed or None),
        "subjects": optional(_write_subjects, sample.subjects),
    }


def read_sample(record: Record, structures: Mapping[str, Any]) -> Sample:
    """Rebuild a sample from its record. ``structures`` are the correlations' classes."""
    return _SAMPLE.read(
        record,
        table=_read_table(record["table"], sum(rows["count"] for rows in record["dropped"])),
        absorbed=optional(_ABSORBED.read, record.get("absorbed")) or Absorbed(),
        subjects=optional(partial(_read_subjects, structures), record.get("subjects")),
    )
