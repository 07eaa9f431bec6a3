"""What the canonical equation and the substitution sequence share: lineages, events, snapshots and the main loop.

A process is either of these two ways of simulating evolution. Here a lineage is one type followed through evolutionary
time, which keeps its number as its traits change.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, NotRequired, TypedDict

from adaptive.core.arrays import Array
from adaptive.core.errors import InputError, ModelError
from adaptive.ecology.attractors.regroup import Descendant, exclusion_notes, regroup
from adaptive.ecology.attractors.settle import settle
from adaptive.ecology.attractors.starts import initial_state
from adaptive.ecology.orbits.orbit import Settled
from adaptive.ecology.setup.community import Community, State
from adaptive.ecology.setup.study import Study
from adaptive.evolution.dynamics.community_types import (
    TypeRecord,
    by_trait_name,
    community_from_records,
    conspecifics,
    describe_type,
    species_name,
    type_records,
    unchanged_types,
)
from adaptive.evolution.dynamics.start import require_in_range
from adaptive.evolution.gradients.best_invader import BestMutant, best_invader
from adaptive.evolution.gradients.trait_point import TraitPoint
from adaptive.invasion.traits import Trait
from adaptive.runtime.checkpoints import Checkpoint
from adaptive.runtime.progress import activity


@dataclass
class ProcessState:
    """What every process carries from one step to the next. It is plain data, so `asdict` gives its checkpoint.

    lineage_count: how many lineages there have been, which is also the number of the next.
    time: evolutionary time.
    notes: the notes for the result, one for each topic.
    period: the length of the evolutionary cycle. It has a meaning only if the outcome is "cycle".
    """

    lineage_count: int
    time: float = 0.0
    notes: dict[str, str] = field(default_factory=dict)
    period: float = 0.0


class Event(TypedDict):
    """Something that happened to a lineage, or to the whole community if `lineage` is None.

    event: its kind, such as "branching". detail: a phrase for the user.
    other: a second lineage, which is the new one at a branching or an invasion, and the survivor at a merge.
    """

    time: float
    event: str
    lineage: int | None
    detail: str
    other: NotRequired[int]


class LineageRow(TypedDict):
    """One evolving type at one time, with the fields of `adaptive.results.evolution.Type`."""

    lineage: int
    species: str
    traits: dict[str, float]
    density: float


class Snapshot(TypedDict):
    """A process after one step, as plain data: what the result shows of that step, and all that is needed to go on.

    types: the evolving types. events: the events of this step. attractor: the name of the residents' attractor.
    state: the fields of the `ProcessState`. members: all types, whether or not they evolve.
    outcome, lineages: as in `EvolutionProcess`. origin: the `z` and `past` of `EvolutionProcess.origin`.
    """

    time: float
    types: list[LineageRow]
    events: list[Event]
    attractor: str
    outcome: str
    state: dict[str, Any]
    members: list[TypeRecord]
    lineages: list[int]
    origin: tuple[Array, Array | None]


class EvolutionProcess(ABC):
    """A community whose traits evolve step by step. It starts from the study's residents, or from `start`.

    max_types: the most types that one species may have.
    point: the present types on their attractor.
    origin: the ecological state from which that attractor was reached.
    lineages: for each type, the number of its lineage. A type's position changes as others come and go, but its
        lineage doesn't.
    events: the events that have not yet been returned by `take_events` or `snapshot`.
    outcome: how the run ended, or "" while it goes on.

    A step depends only on `state`, the types and `origin`. So a process that is restored from a snapshot goes on
    exactly as it would have.
    """

    state_class: ClassVar[type[ProcessState]]

    def __init__(self, study: Study, traits: Sequence[Trait], max_types: int, start: Settled | None = None) -> None:
        self.study = study
        self.traits = traits
        self.max_types = max_types
        if start is None:
            require_in_range(study, traits)
            community = Community(study)
            origin = initial_state(community)
        else:
            community = start.community
            origin = start.end
        self.lineages = list(range(len(community.members)))
        self.state = self.state_class(lineage_count=len(self.lineages))
        self.events: list[Event] = []
        self.outcome = ""
        self._settle(community, origin)
        self._check_start()

    def _check_start(self) -> None:
        """Remove any residents that the others exclude at the start.

        Raise InputError if an evolving species dies out.
        """
        attractor = self.point.attractor
        if attractor.failed:
            raise ModelError(attractor.reason)
        if attractor.is_attractor and (notes := exclusion_notes([attractor])):
            self._add_note("start", notes[0])
            self._remove_extinct()
        if not self.point.alive:
            why = self.point.attractor.reason or "One of the evolving species dies out."
            raise InputError(f"Evolution needs residents that persist at the start. {why}")

    @abstractmethod
    def step(self, index: int) -> None:
        """Take the step with number `index`, counted from 1. Set `outcome` if the run ends."""

    def take_events(self) -> list[Event]:
        """Return the events since they were last taken, and forget them."""
        events = self.events
        self.events = []
        return events

    def lineage_rows(self) -> list[LineageRow]:
        """Return the present traits and mean density of each evolving type."""
        point = self.point
        return [
            LineageRow(
                lineage=self.lineages[k],
                species=species_name(point, k),
                traits=by_trait_name(point, k, point.x),
                density=point.density(k) if point.attractor.is_attractor else 0.0,
            )
            for k in point.types
        ]

    def snapshot(self) -> Snapshot:
        """Return the process as plain data. This empties `events`, so each event is in one snapshot only."""
        return Snapshot(
            time=self.state.time,
            types=self.lineage_rows(),
            events=self.take_events(),
            attractor=self.point.attractor.name,
            outcome=self.outcome,
            state=asdict(self.state),
            members=type_records(self.point.attractor.community, self.traits),
            lineages=list(self.lineages),
            origin=(self.origin.z, self.origin.past),
        )

    def restore(self, snapshot: Snapshot) -> None:
        """Put the process where it was when `snapshot` was taken."""
        self.state = self.state_class(**snapshot["state"])
        self.lineages = list(snapshot["lineages"])
        self.outcome = snapshot["outcome"]
        self._settle(community_from_records(self.study, snapshot["members"]), State(*snapshot["origin"]))

    def _move_to(self, point: TraitPoint, origin: State) -> None:
        """Make `point` the present one. Its attractor was reached from `origin`."""
        self.point = point
        self.origin = origin

    def _settle(self, community: Community, origin: State) -> None:
        """Move to the attractor that `community` reaches from `origin`."""
        self._move_to(TraitPoint(settle(community, origin), self.traits), origin)

    def _replace_types(self, descendants: Sequence[Descendant], lineages: list[int]) -> None:
        """Replace the present types by `descendants`, which belong to `lineages`, and let the ecology settle."""
        attractor = self.point.attractor
        self._settle(*regroup(attractor.community, attractor.end, descendants))
        self.lineages = lineages

    def _has_capacity(self, k: int) -> bool:
        """True if the species of type `k` may have one more type."""
        return len(conspecifics(self.point, k)) < self.max_types

    def _new_lineage(self) -> int:
        """Return a lineage number that has not been used."""
        self.state.lineage_count += 1
        return self.state.lineage_count - 1

    def _lineages_with(self, child: int, after: int) -> list[int]:
        """Return the present lineages, with `child` put just after that of the type at position `after`."""
        return [*self.lineages[: after + 1], child, *self.lineages[after + 1 :]]

    def _add_note(self, topic: str, text: str) -> None:
        """Keep a note for the result, unless there is one on this topic already. The topic moves to the front."""
        self.state.notes = {topic: text} | self.state.notes

    def _add_event(self, kind: str, k: int | None, detail: str, other: int | None = None) -> None:
        """Record an `Event` that concerns the type at position `k`, or the whole community if `k` is None."""
        lineage = None if k is None else self.lineages[k]
        event = Event(time=self.state.time, event=kind, lineage=lineage, detail=detail)
        if other is not None:
            event["other"] = other
        self.events.append(event)

    def _remove_extinct(self) -> bool:
        """Remove the evolving types that have died out.

        End the run if an evolving species has lost all its types, or if there is no attractor. Return True if any type
        was lost, or if the run has ended.
        """
        point = self.point
        attractor = point.attractor
        if attractor.failed:
            raise ModelError(attractor.reason)
        lost = [k for k in point.types if not attractor.community.present(attractor.end.z, k)]
        for k in lost:
            self._add_event("extinction", k, f"{describe_type(point, k)} dies out")
        if any(set(conspecifics(point, k)) <= set(lost) for k in lost):
            self.outcome = "suicide"
        elif not attractor.is_attractor:
            self.outcome = attractor.kind
        elif lost:
            descendants = unchanged_types(point)
            living = [k for k in range(len(descendants)) if k not in lost]
            self._replace_types([descendants[k] for k in living], [self.lineages[k] for k in living])
            self._remove_extinct()
        return bool(lost or self.outcome)

    def _try_distant_mutants(self, radius: Array, at_root: bool = False, earlier_failure: str = "") -> None:
        """Search the whole range for an invader, once nearby mutants have stopped invading.

        If none is found, end the run.

        radius, at_root: as in `best_invader`.
        earlier_failure: why some mutants that were already tried against these residents had no exponent.
        """
        invader, failure = best_invader(self.point, radius, at_root)
        failure = failure or earlier_failure
        if failure:
            self._add_note("failure", f"Some mutants have no exponent, and may be able to invade. {failure}")
        if invader:
            self._on_invader(invader)
        else:
            self.outcome = "undecided" if failure else "uninvadable"

    def _on_invader(self, invader: BestMutant) -> None:
        """Respond to a distant mutant that can invade. By default the run ends."""
        self._end_invadable(invader)

    def _end_invadable(self, invader: BestMutant) -> None:
        mutant = describe_type(self.point, invader.type, invader.traits)
        self._add_event("invader", None, f"{mutant} could invade, with exponent {invader.exponent:.4g}")
        self.outcome = "invadable"


def run_process(
    process: EvolutionProcess, max_moves: int, checkpoint: Checkpoint, progress: bool | None
) -> list[Snapshot]:
    """Step a new process until it ends, or `max_moves` times. Return its snapshots, of which number 0 is the start.

    Steps that are saved in `checkpoint` are not taken again. Whether steps were taken or restored, the process is left
    at its last snapshot.
    """

    def take_step(index: int) -> Snapshot:
        process.step(index)
        return process.snapshot()

    snapshots = [process.snapshot()]
    with checkpoint.resume(take_step, check=1) as saved:
        while len(snapshots) in saved:
            snapshots.append(saved[len(snapshots)])
        if len(snapshots) > 2:  # To check the saved steps, the process has already taken step 1.
            process.restore(snapshots[-1])
        with activity("Evolution", max_moves, progress) as advance:
            advance(len(snapshots) - 1)
            while not process.outcome and len(snapshots) <= max_moves:
                index = len(snapshots)
                snapshots.append(take_step(index))
                checkpoint.add(index, snapshots[index])
                advance(1)
    return snapshots
