"""Exponents that were computed a second time, by the reference method, and the sentence that sums them up."""

from collections.abc import Sequence
from dataclasses import dataclass

from adaptive.results.storage.encoding import Stored
from adaptive.results.text.phrases import format_with_error


@dataclass(frozen=True)
class Check(Stored):
    """One exponent that `verify` computed again by plain simulation, without the engine.

    exponent, stderr: what the plain simulation gave; NaN if it has no answer.
    engine_exponent, engine_stderr: what the engine gave.
    agrees: whether the two agree within their errors. It is None if the exponent could not be checked.
    reason: why the exponent could not be checked.
    """

    resident: str
    mutant: str
    exponent: float
    stderr: float
    engine_exponent: float
    engine_stderr: float
    agrees: bool | None
    reason: str = ""


def disagreement_sentences(checks: Sequence[Check]) -> list[str]:
    """Return a warning if the two methods disagree on any exponent, and otherwise nothing."""
    failed = [check for check in checks if check.agrees is False]
    if not failed:
        return []
    first = failed[0]
    which = "the exponent" if len(checks) == 1 else f"{len(failed)} of the {len(checks)} exponents that it repeated"
    return [
        f"A second method disagrees on {which}. For the mutant {first.mutant} against {first.resident}, the engine "
        f"gives {format_with_error(first.engine_exponent, first.engine_stderr)}, but a plain simulation gives "
        f"{format_with_error(first.exponent, first.stderr)}. The verdicts concerned are undecided. "
        "Don't rely on this result, and please report the model to the maintainers."
    ]


def confirmation_sentences(checks: Sequence[Check]) -> list[str]:
    """Return a sentence on the exponents that were confirmed, and one on those that could not be checked."""
    if not checks:
        return ["The result could not be checked by a second method, as it has no exponent to repeat."]
    confirmed = sum(check.agrees is True for check in checks)
    unchecked = [check for check in checks if check.agrees is None]
    sentences = []
    if confirmed:
        sentences.append(f"A second method, a plain simulation, confirmed {_share(confirmed, len(checks))}.")
    if unchecked:
        sentences.append(
            f"A second method could not check {_share(len(unchecked), len(checks))}. {unchecked[0].reason}"
        )
    return sentences


def _share(count: int, total: int) -> str:
    if total == 1:
        return "the exponent"
    if count == total:
        return f"all {total} exponents that it was given" if total > 2 else "both exponents that it was given"
    return f"{count} of the {total} exponents that it was given"
