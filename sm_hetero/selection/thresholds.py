"""The thresholds at which a term enters and leaves a stepwise search."""

from __future__ import annotations

from sm_hetero.errors import HeteroError, warn

USUAL_T, USUAL_P = 2.0, 0.05
_LARGEST_USUAL_P = 0.25  # a t-ratio this small lets in four useless terms out of five
_UNUSED = {"forward": "remove", "backward": "enter"}


def read_thresholds(
    direction: str, criterion: str, enter: float | None, remove: float | None
) -> tuple[float, float]:
    """Check the thresholds that were given against the criterion, and fill in the others."""
    both = {"enter": enter, "remove": remove}
    given = {name: value for name, value in both.items() if value is not None}
    for name, value in given.items():
        _check_threshold(criterion, name, value)
    if criterion == "p":
        enter = min(remove or USUAL_P, USUAL_P) if enter is None else enter
        remove = max(enter, USUAL_P) if remove is None else remove
    else:
        enter, remove = given.get("enter", USUAL_T), given.get("remove", USUAL_T)
    if direction == "both" and (remove < enter if criterion == "p" else remove > enter):
        bound = "at least" if criterion == "p" else "at most"
        hint = (
            " If these are p-values, pass criterion='p'." if _like_pvalues(criterion, given) else ""
        )
        raise HeteroError(
            f"With enter={enter:g} and remove={remove:g}, a term could leave as soon as it "
            f"enters. Make remove {bound} {enter:g}.{hint}"
        )
    if _like_pvalues(criterion, given):
        warn(
            "With criterion='t', enter and remove are t-ratios, and one this small passes almost "
            "every term. If you mean a p-value, pass criterion='p'."
        )
    if list(given) == [_UNUSED.get(direction)]:
        (used,) = both.keys() - given.keys()
        level = enter if used == "enter" else remove
        warn(
            f"A {direction} search goes by {used}, which is {level:g} here, and not by "
            f"{_UNUSED[direction]}. Pass {used}= to set it."
        )
    return enter, remove


def _check_threshold(criterion: str, name: str, value: float) -> None:
    if criterion not in ("t", "p"):
        raise HeteroError(
            f"criterion={criterion!r} has no use for enter and remove: it makes any move that "
            f"lowers {criterion.upper()}. Leave out {name}=, or use criterion='t' or 'p'."
        )
    if criterion == "p" and not 0 < value <= 1:
        raise HeteroError(
            f"With criterion='p', enter and remove are p-values between 0 and 1; got "
            f"{name}={value}. For a threshold on the t-ratio, use criterion='t'."
        )
    if not value >= 0:
        raise HeteroError(f"{name} is a threshold on abs(t), so must not be negative; got {value}.")


def _like_pvalues(criterion: str, given: dict[str, float]) -> bool:
    return criterion == "t" and any(0 < value <= _LARGEST_USUAL_P for value in given.values())
