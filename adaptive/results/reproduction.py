"""The result of `reproduce`: the claims of a paper, compared with this package's own computation."""

from dataclasses import dataclass, field
from typing import Any

from adaptive.results.base import Result
from adaptive.results.charts import Chart
from adaptive.results.sheets import Sheet
from adaptive.results.storage.encoding import Stored


@dataclass(frozen=True)
class Claim(Stored):
    """One statement of a paper, beside what this package computes.

    claim: what is claimed, in words.
    paper, ours: the paper's value and the recomputed one, as text.
    agrees: whether the recomputed value meets the `criterion`; None if the claim is not scored.
    criterion: what the recomputed value must do to agree; or, for a claim that is not scored, why it isn't. It is
        empty only in results that were saved by release 0.1.0.
    """

    claim: str
    paper: str
    ours: str
    agrees: bool | None
    criterion: str = ""

    def _json(self) -> dict[str, Any]:
        data = dict(vars(self))
        if not self.criterion:
            del data["criterion"]
        return data

    def _row(self, heading: str = "criterion") -> dict[str, str]:
        """Return the claim's row in a table, in which the column of the `criterion` has this heading."""
        verdict = {True: "yes", False: "NO", None: ""}[self.agrees]
        return {
            "claim": self.claim,
            "paper": self.paper,
            "ours": self.ours,
            "agrees?": verdict,
            heading: self.criterion,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Result):
    """A paper's claims beside their recomputation, with the paper's figures redrawn.

    findings: sentences that sum up the comparison.
    charts, tables: the redrawn figures, and the tables behind them by name.
    explanations: this package's own readings of the paper, guesses and additions. They are not scored.
    """

    paper: str
    claims: list[Claim]
    findings: list[str]
    charts: list[Chart]
    tables: dict[str, Sheet]
    explanations: list[str] = field(default_factory=list)

    def _answer(self) -> list[str]:
        return self._sentences()

    def _sentences(self) -> list[str]:
        """Return how many of the scored claims reproduce, and then the findings."""
        scored = [claim.agrees for claim in self.claims if claim.agrees is not None]
        score = f"{self.paper}: {sum(scored)} of {len(scored)} claims reproduce."
        if not any(claim.criterion for claim in self.claims):
            score += (
                " This result was saved without criteria, and may count claims that could not fail."
                " Run `adaptive reproduce` again for the present score."
            )
        elif len(scored) < len(self.claims):
            score += f" Not scored: {len(self.claims) - len(scored)} more."
        return [score, *self.findings]

    def _json(self) -> dict[str, Any]:
        claims = [claim._json() for claim in self.claims]
        return {"paper": self.paper, "claims": claims, "findings": self.findings, "explanations": self.explanations}

    def _sheets(self) -> dict[str, Sheet]:
        sheets = {"claims": Sheet.of(claim._row() for claim in self.claims), **self.tables}
        if self.explanations:
            sheets["explanations"] = Sheet({"explanation": self.explanations})
        return sheets

    def _shown(self) -> list[Sheet]:
        """Return tables of the scored claims, the claims that are not scored, and the explanations."""
        return [
            Sheet.of(claim._row() for claim in self.claims if claim.agrees is not None),
            Sheet.of(claim._row("not scored, because") for claim in self.claims if claim.agrees is None),
            Sheet({"our own readings and explanations (not scored)": self.explanations}),
        ]
