"""What the solvers' loops call. They pass arrays, and an opaque `stepper` or `grower`.

A `stepper` is `BoundResidents.stepper`, and a `grower` is `BoundMutants.grower`. Each is good while its owner lives.
"""

import math

from adaptive.compiler.backend.addresses import FAULT, OK, OVERFLOW, WORD, address, invoke, table_row
from adaptive.compiler.engine.mutant_growth import MutantKernelArgs
from adaptive.compiler.engine.resident_step import ResidentKernelArgs
from adaptive.compiler.model.kernels import BLOCK
from adaptive.core.arrays import Array
from adaptive.core.constants import HUGE, TINY

__all__ = ["BLOCK", "FAULT", "OK", "OVERFLOW"]


def step(stepper: int, row: Array, out: Array) -> int:
    """Fill in a row, and write the next state or the rate of change."""
    return invoke(table_row(ResidentKernelArgs, stepper, 0).advance, (stepper, address(row), address(out), 0))


def step_on(stepper: int, row: Array, out: Array, carried: Array) -> int:
    """The same along a map's orbit, and quicker. `carried` starts as zeros, and passes from step to step."""
    return invoke(
        table_row(ResidentKernelArgs, stepper, 0).advance, (stepper, address(row), address(out), address(carried))
    )


def run_on(stepper: int, rows: Array, first: int, time: int, z: Array, carried: Array) -> int:
    """Take as many such steps from row `first` as can be taken by a quicker way, if any, and return how many.

    `z` is the state at that row, and is kept up to date. It stays within the domain until the last step.
    """
    kernel = table_row(ResidentKernelArgs, stepper, 0).run_alone
    count = len(rows) - first
    if kernel == 0:
        return 0
    return invoke(kernel, (stepper, address(rows[first]), rows.shape[1], count, time, address(z), address(carried)))


def run_abreast(
    kernel: int, grower: int, actions: Array, columns: Array, rows: Array, series: Array, first: int, steps: int,
    lanes: Array,
) -> bool:  # fmt: skip
    """Extend each row of `series`, the densities of one of the mutants as resident, from `first` by `steps`.

    `kernel` is the model's `orbits`. Each step fills in the view of that resident's next row, unless it has only one.
    `lanes` is room for three whole numbers for each resident. Says whether the compiled code ran without an error.
    """
    inputs = table_row(MutantKernelArgs, grower, 0).inputs
    row_step = WORD * rows.shape[2] * (rows.shape[1] > 1)
    for k in range(len(columns)):
        lanes[3 * k] = columns[k]
        lanes[3 * k + 2] = address(series[k])
        lanes[3 * k + 1] = address(rows[k]) + WORD * inputs
    given = (grower, address(lanes), len(columns), address(actions), actions.shape[2], row_step, first, steps)
    return invoke(kernel, given) == OK


def fill(stepper: int, row: Array) -> int:
    """Only fill in a row."""
    return invoke(table_row(ResidentKernelArgs, stepper, 0).advance, (stepper, address(row), 0, 0))


def choose(grower: int, row: Array, actions: Array) -> None:
    """Bring the mutants' actions, a column for each, up to date for this row."""
    brief = table_row(MutantKernelArgs, grower, 0)
    if brief.varying:
        invoke(brief.choose, (grower, address(row), address(actions), actions.shape[1], 0, actions.shape[1]))


def choose_one(grower: int, row: Array, actions: Array, j: int) -> None:
    """The same for one mutant."""
    brief = table_row(MutantKernelArgs, grower, 0)
    if brief.varying:
        invoke(brief.choose, (grower, address(row), address(actions), actions.shape[1], j, j + 1))


def grow(grower: int, row: Array, actions: Array, out: Array) -> None:
    """Write the growth factor or rate that goes with each column of `actions`; NaN where there is none."""
    invoke(
        table_row(MutantKernelArgs, grower, 0).grow,
        (grower, address(row), address(actions), 0, address(out), actions.shape[1]),
    )


def grow_lineages(grower: int, row: Array, actions: Array, state: Array, out: Array) -> None:
    """The same for mutants with a state of their own, whose change is written below their growth."""
    buffers = (address(row), address(actions), address(state), address(out))
    invoke(table_row(MutantKernelArgs, grower, 0).grow, (grower, *buffers, actions.shape[1]))


def log_factor(grower: int, row: Array, actions: Array, state: Array, out: Array, j: int) -> float:
    """The log of the factor just written to `out[j]`. One that may have under- or overflowed is found again.

    Without a state of the mutants' own, `state` may be any array.
    """
    if not TINY < out[j] < HUGE:
        buffers = (address(row), address(actions), address(state), address(out))
        invoke(table_row(MutantKernelArgs, grower, 0).regrow, (grower, *buffers, actions.shape[1], j))
        return out[j]  # type: ignore[no-any-return]
    return math.log(out[j])


def grow_block(grower: int, rows: Array, first: int, actions: Array, state: Array, out: Array) -> bool:
    """Write each mutant's product of factors over BLOCK rows, or NaN if it can't be trusted; or else say no.

    `actions` has room for BLOCK sets of actions. `state` and `out` are as for `grow_lineages`, if mutants have stages.
    """
    brief = table_row(MutantKernelArgs, grower, 0)
    if brief.products == 0:
        return False
    for k in range(BLOCK if brief.varying else 0):
        choose(grower, rows[first + k], actions[k])
    view_at = address(rows[first]) + WORD * brief.inputs
    stride = WORD * rows.shape[1]
    given = (view_at, stride, brief.model_at, address(actions))
    if brief.shares:
        return invoke(brief.products, (*given, address(state), address(out), actions.shape[2])) == OK
    return invoke(brief.products, (*given, address(out), actions.shape[2])) == OK
