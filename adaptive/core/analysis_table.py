"""The facts about each analysis that the rest of the program needs without importing that analysis.

The command's help is built from this table, so this module must import nothing heavy.
"""

from typing import NamedTuple

SETTLING = ("steps", "transient", "shortcuts")
"""The numerical options that control how the residents are followed from one initial state to their attractor."""

SEARCHING = (*SETTLING, "starts")
"""The numerical options of a search for attractors from many starts."""

LENGTHENING = ("tolerance", "max_steps")
"""The numerical options that lengthen the average of an exponent whose sign is undecided."""

SHARING = ("jobs", "checkpoint")
"""The numerical options for work that is split into tasks: how many workers run, and where finished tasks are kept."""


class AnalysisRow(NamedTuple):
    """The facts about one analysis.

    name: the name of its public function, of that function's module in `adaptive.analyses`, and of its command.
    summary: its line in the command's help.
    title: the heading of its section in a report.
    numerical_options: the options that it can use. Every analysis can also use `progress`, and `seed` if it draws
        anything at random.
    needs_actions: False if it can study a model in which nothing evolves.
    needs_resident: False if it can study the empty habitat, where the resident is `none`.
    several_residents: whether its command takes `--resident` once for each of several types.
    answer_rank: a report of several analyses opens with each one's answer, in rising order of this rank, which starts
        at 1. Analyses without a rank come last.
    saved_by_default: whether its command saves a folder even without `--out`.
    """

    name: str
    summary: str
    title: str
    numerical_options: tuple[str, ...]
    needs_actions: bool = True
    needs_resident: bool = True
    several_residents: bool = True
    answer_rank: int | None = None
    saved_by_default: bool = True


_ROWS = (
    AnalysisRow(
        "attractors",
        summary="Find where the residents end up, from many starts.",
        title="Attractors",
        numerical_options=SEARCHING,
        needs_actions=False,
        needs_resident=False,
        saved_by_default=False,
    ),
    AnalysisRow(
        "simulate",
        summary="Run the residents through time.",
        title="Time series",
        numerical_options=(),
        needs_actions=False,
        needs_resident=False,
    ),
    AnalysisRow(
        "cycles",
        summary="Measure the fluctuations: length, amplitude, spectrum.",
        title="Cycles",
        numerical_options=SEARCHING,
        needs_actions=False,
        needs_resident=False,
    ),
    AnalysisRow(
        "equilibria",
        summary="Find equilibria, their stability, and the isoclines.",
        title="Equilibria",
        numerical_options=SEARCHING,
        needs_actions=False,
        needs_resident=False,
        several_residents=False,
    ),
    AnalysisRow(
        "invade",
        summary="Find mutants' invasion exponents on each attractor, and their chances of establishing.",
        title="Invasions",
        numerical_options=(*SEARCHING, *LENGTHENING),
        needs_resident=False,
        answer_rank=3,
        saved_by_default=False,
    ),
    AnalysisRow(
        "pip",
        summary="Draw a pairwise invasibility plot, or panels of them.",
        title="Pairwise invasibility",
        numerical_options=(*SEARCHING, *LENGTHENING, *SHARING),
        several_residents=False,
        answer_rank=7,
    ),
    AnalysisRow(
        "ess",
        summary="Test whether any rule can invade the resident.",
        title="Evolutionary stability",
        numerical_options=(*SEARCHING, *LENGTHENING),
        answer_rank=1,
    ),
    AnalysisRow(
        "tournament",
        summary="Try all pairs of the mutants, and of `--resident` if given.",
        title="Tournament",
        numerical_options=(*SEARCHING, *LENGTHENING, *SHARING),
        several_residents=False,
        answer_rank=4,
    ),
    AnalysisRow(
        "compete",
        summary="Follow the full dynamics after mutants are introduced.",
        title="Competition",
        numerical_options=(*SEARCHING, *LENGTHENING),
        answer_rank=5,
    ),
    AnalysisRow(
        "derive",
        summary="Find the evolutionarily stable rule, as a table.",
        title="The derived rule",
        numerical_options=(*SEARCHING, *LENGTHENING),
        answer_rank=2,
    ),
    AnalysisRow(
        "singular",
        summary="Find and classify the singular points, or a coalition.",
        title="Singular strategies",
        numerical_options=(*SEARCHING, "jobs"),
        answer_rank=6,
    ),
    AnalysisRow(
        "landscape",
        summary="Draw the exponent of every mutant among given residents.",
        title="Landscape",
        numerical_options=(*SEARCHING, *LENGTHENING),
        needs_resident=False,
    ),
    AnalysisRow(
        "coexistence",
        summary="Draw mutual-invasibility and trait-evolution plots.",
        title="Coexistence",
        numerical_options=(*SEARCHING, *LENGTHENING, *SHARING),
        several_residents=False,
    ),
    AnalysisRow(
        "evolve",
        summary="Follow evolution, with branching and extinction.",
        title="Evolution",
        numerical_options=(*SETTLING, "checkpoint"),
        answer_rank=8,
    ),
    AnalysisRow(
        "sweep",
        summary="Vary one or two parameters: bifurcation diagrams.",
        title="Sweep",
        numerical_options=(*SEARCHING, *SHARING),
        needs_actions=False,
        needs_resident=False,
        several_residents=False,
    ),
    AnalysisRow(
        "track",
        summary="Follow the end state of evolution along one or two parameters.",
        title="Outcomes of evolution",
        numerical_options=(*SETTLING, *SHARING),
        answer_rank=9,
    ),
)

ANALYSES = {row.name: row for row in _ROWS}
"""The row of each analysis, by its name. Messages list the analyses in this order."""


def analyses_without_actions() -> list[str]:
    """Return the names of the analyses that can study a model in which nothing evolves."""
    return [row.name for row in _ROWS if not row.needs_actions]


def analyses_without_resident() -> list[str]:
    """Return the names of the analyses that can study the empty habitat, starting with those that test mutants."""
    with_mutants = [row.name for row in _ROWS if row.needs_actions and not row.needs_resident]
    return [*with_mutants, *analyses_without_actions()]
