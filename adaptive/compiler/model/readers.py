"""Turn a view's numbers into the Python objects that the user's code is given, such as `community` and `action`."""

from adaptive.compiler.layout.fields import python_reader, struct_of_floats
from adaptive.compiler.layout.row import View
from adaptive.compiler.translate.ieee_math import Real
from adaptive.compiler.translate.linker import Mode
from adaptive.core.arrays import Array


class Readers:
    """The functions that build each object from a buffer. Each takes the buffer twice: as a list, and as an array.

    cues, community: these read a view.
    community_before_actions: reads from a view the community without its types, as the model's `cues` is given it.
    action, own, stage_cues: by species, the readers of a lineage's actions, of its carried states and past sizes, and
        of one stage's cues. Each reads a buffer that holds only those numbers.
    type_fields: by species, the name of the community's field that lists its types.
    """

    def __init__(self, view: View) -> None:
        species_specs = view.spec.species
        self.view = view
        self.cues = python_reader(view.cues)
        self.community = python_reader(view.community)
        self.community_before_actions = python_reader(view.before_actions)
        self.action = [
            python_reader(struct_of_floats("action", species_spec.actions, 0)) for species_spec in species_specs
        ]
        self.own = [python_reader(view.own(species_spec, 0)) for species_spec in species_specs]
        self.stage_cues = [python_reader(view.stage_cues(species_spec)) for species_spec in species_specs]
        self.type_fields = view.community.names[-len(species_specs) :]


def as_floats(array: Array, mode: Mode) -> list[float]:
    """Return the numbers of a one-dimensional array as a list of floats that have the arithmetic of `mode`."""
    values: list[float] = array.tolist()
    return list(map(Real, values)) if mode in (Mode.IEEE, Mode.WIDE) else values


def snapshot(view: Array, mode: Mode) -> tuple[list[float], Array]:
    """Return a view as a list and as an array, which are the two arguments of a reader.

    The array is a copy, which the user's code may keep but not change.
    """
    array = view.copy()
    array.flags.writeable = False
    return as_floats(array, mode), array
