"""The functions through which the solvers' compiled loops run a model, without knowing which model it is.

A `stepper` is `BoundResidents.stepper`, and a `grower` is `BoundMutants.grower`. Each is the address of a table with
all that the kernels need, and is valid for as long as its owner lives. A `row` is one instant of a community, as
`Layout` describes it. To "fill in" a row is to compute, from its time and state, the view that the user's code reads.
Mutants grow only in rows that are filled in.

The mutants' `actions`, `state` and `out` are tables with a column for each mutant. `engine/mutant_growth.py` says what
they hold. All arrays must be contiguous, and their sizes are not checked. In a shape, `size` is the number of
coordinates in the residents' state.
"""

import math

from adaptive.compiler.backend.addresses import FAULT, OK, OVERFLOW, WORD, address, invoke, table_row
from adaptive.compiler.engine.mutant_growth import MutantKernelArgs
from adaptive.compiler.engine.resident_step import ResidentKernelArgs
from adaptive.compiler.model.block_kernels import BLOCK_ROWS
from adaptive.core.arrays import Array
from adaptive.core.constants import HUGE, TINY

__all__ = ["BLOCK_ROWS", "FAULT", "OK", "OVERFLOW"]


def fill(stepper: int, row: Array) -> int:
    """Fill in a row, with the residents' actions but without calling the model's growth. Return OK or FAULT."""
    advance = table_row(ResidentKernelArgs, stepper, 0).advance
    return invoke(advance, (stepper, address(row), 0, 0))


def step(stepper: int, row: Array, out: Array) -> int:
    """Fill in a row, and write a map's next state or a flow's rates to `out`, of shape (size,). Return OK or FAULT."""
    advance = table_row(ResidentKernelArgs, stepper, 0).advance
    return invoke(advance, (stepper, address(row), address(out), 0))


def step_chained(stepper: int, row: Array, out: Array, densities: Array) -> int:
    """Fill in a row of a map's orbit, and write the next state to `out`. Return OK or FAULT.

    This is quicker than `step`, since `densities` passes the densities from step to step, so that they needn't be
    recovered from their logarithms. That array has the shape (size,). Set it to 0 at the start of an orbit, and leave
    it alone between steps.
    """
    advance = table_row(ResidentKernelArgs, stepper, 0).advance
    return invoke(advance, (stepper, address(row), address(out), address(densities)))


def run_fast_path(stepper: int, rows: Array, first: int, time: int, z: Array, densities: Array) -> int:
    """Continue a map's orbit in `rows[first:]` by the fast path for one type. Return the number of rows filled.

    That number is 0 if the model has no fast path. If rows remain, the caller must take the next step by
    `step_chained`.

    time, z: the time and the state at row `first`. `z` is updated to the state after the last row that was filled.
        Every state that is reached lies within the bounds of `Layout.domain`.
    densities: as for `step_chained`.
    """
    kernel = table_row(ResidentKernelArgs, stepper, 0).run_alone
    if kernel == 0:
        return 0
    count = len(rows) - first
    return invoke(kernel, (stepper, address(rows[first]), rows.shape[1], count, time, address(z), address(densities)))


def run_interleaved(
    kernel: int, grower: int, actions: Array, columns: Array, rows: Array, series: Array, first: int, steps: int,
    lanes: Array,
) -> bool:  # fmt: skip
    """Follow the orbits of several residents, each living alone, in a map whose state is one density.

    The residents take one step each in turn. Return True if the compiled code raised no error.

    kernel: the model's `orbits` kernel.
    columns: the positions, among the grower's mutants, of the strategies that serve as the residents; shape
        (residents,).
    actions: `BoundMutants.actions`.
    rows: shape (residents, at least `steps`, width), to keep the view of each step; or (residents, 1, width), if the
        views are not wanted.
    series: the densities; shape (residents, times). Column `first` is read, and the next `steps` are written.
    lanes: working memory for three integers for each resident.
    """
    view_start = table_row(MutantKernelArgs, grower, 0).view_start
    row_stride = WORD * rows.shape[2] if rows.shape[1] > 1 else 0
    for k in range(len(columns)):  # The fields of a `Lane`.
        lanes[3 * k] = columns[k]
        lanes[3 * k + 1] = address(rows[k]) + WORD * view_start
        lanes[3 * k + 2] = address(series[k])
    arguments = (grower, address(lanes), len(columns), address(actions), actions.shape[2], row_stride, first, steps)
    return invoke(kernel, arguments) == OK


def choose(grower: int, row: Array, actions: Array) -> None:
    """Write every mutant's actions in a row to `actions`, of shape (actions, mutants). Fixed actions are left alone."""
    args = table_row(MutantKernelArgs, grower, 0)
    if args.actions_vary:
        count = actions.shape[1]
        invoke(args.choose, (grower, address(row), address(actions), count, 0, count))


def choose_for_mutant(grower: int, row: Array, actions: Array, j: int) -> None:
    """Write mutant `j`'s actions in a row to `actions[:, j]`. Fixed actions are left alone."""
    args = table_row(MutantKernelArgs, grower, 0)
    if args.actions_vary:
        invoke(args.choose, (grower, address(row), address(actions), actions.shape[1], j, j + 1))


def grow(grower: int, row: Array, actions: Array, out: Array) -> None:
    """Write to `out[j]` the growth factor or rate, in `row`, of a mutant with `actions[:, j]`; NaN if that fails.

    The mutants must have no state of their own. In a pulse's row, the growth is the log of a factor.
    """
    kernel = table_row(MutantKernelArgs, grower, 0).grow
    invoke(kernel, (grower, address(row), address(actions), 0, address(out), actions.shape[1]))


def grow_lineages(grower: int, row: Array, actions: Array, state: Array, out: Array) -> None:
    """Write to `out` the growth, in `row`, of mutants that have a `state` of their own.

    Such a state is their shares in each stage, the states that they carry, or their past. `out[0]` gets the growth. The
    rest of `out` gets the next values, or the rates of change, of the shares and carried states.
    """
    kernel = table_row(MutantKernelArgs, grower, 0).grow
    invoke(kernel, (grower, address(row), address(actions), address(state), address(out), actions.shape[1]))


def log_factor(grower: int, row: Array, actions: Array, state: Array, out: Array, j: int) -> float:
    """Return the log of the growth factor that `grow` or `grow_lineages` has just written to `out[j]`.

    If the factor may have overflowed or underflowed, it is found again with numbers of unlimited range, and the
    mutant's column of `out` is overwritten. `state` may be any array if the mutants have no state of their own.
    """
    if not TINY < out[j] < HUGE:
        regrow = table_row(MutantKernelArgs, grower, 0).regrow
        invoke(regrow, (grower, address(row), address(actions), address(state), address(out), actions.shape[1], j))
        return out[j]  # type: ignore[no-any-return]
    return math.log(out[j])


def grow_block(grower: int, rows: Array, first: int, actions: Array, state: Array, out: Array) -> bool:
    """Write to `out` each mutant's product of growth factors over `rows[first : first + BLOCK_ROWS]`.

    Return True if that was done, and False if the model has no kernel for such blocks of rows or that kernel raised an
    error. A product that can't be trusted is NaN. `actions` is `BoundMutants.actions`. If the mutants have stages,
    their shares are read from `state`, and their shares after the block are written to `out[1:]`.
    """
    args = table_row(MutantKernelArgs, grower, 0)
    if args.block_kernel == 0:
        return False
    if args.actions_vary:
        for k in range(BLOCK_ROWS):
            choose(grower, rows[first + k], actions[k])
    view_at = address(rows[first]) + WORD * args.view_start
    row_stride = WORD * rows.shape[1]
    count = actions.shape[2]
    inputs = (view_at, row_stride, args.model_at, address(actions))
    if args.share_count:
        return invoke(args.block_kernel, (*inputs, address(state), address(out), count)) == OK
    return invoke(args.block_kernel, (*inputs, address(out), count)) == OK
