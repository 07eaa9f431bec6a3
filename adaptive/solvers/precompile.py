"""Compiling the engine's loops in a second process, during the first run on a machine.

The analysis compiles each loop when it first needs it. The second process compiles the same loops into the cache in the
opposite order, so the two meet in the middle. If the second process can't run, the analysis only takes longer.
"""

import atexit
import contextlib
import os
import subprocess
import sys
from typing import Any

from adaptive.compiler.engine import mutant_growth
from adaptive.core.files import cache_folder
from adaptive.core.model.spec import ModelSpec
from adaptive.runtime.parallel import cores
from adaptive.solvers.growth import batch_means, compiled_compass_search, products, quadrature
from adaptive.solvers.linear import newton
from adaptive.solvers.ode import dense_output, right_hand_sides
from adaptive.solvers.orbits import iterate, statistics

_CONVERGENCE_LOOPS = [
    statistics.recurrence,
    statistics.update_peaks_and_depths,
    statistics.extremes,
    iterate.evaluate,
    newton.linearise,
    statistics.count_strays,
]
"""The loops that test whether an orbit has settled, in a map or a flow."""

_EXPONENT_LOOPS = [products.growth_by_row, batch_means.pool_batches, batch_means.write_verdicts]
"""The loops that both maps and flows use for exponents and their verdicts."""

_NEEDED: dict[str, list[Any]] = {
    "map": [
        iterate.iterate,
        *_CONVERGENCE_LOOPS,
        iterate.measure_divergence,
        statistics.summarise_quarters,
        mutant_growth.grow,
        mutant_growth.regrow,
        *_EXPONENT_LOOPS,
        products.sum_log_growth,
        compiled_compass_search.maximise,
    ],
    "flow": [
        right_hand_sides.RESIDENTS.integrate,
        dense_output.crossings,
        dense_output.interpolate,
        *_CONVERGENCE_LOOPS,
        statistics.summarise_quarters,
        mutant_growth.grow,
        *_EXPONENT_LOOPS,
        products.sum_excess_growth,
    ],
}
"""For each kind of model, the loops that a typical analysis needs, in the order in which it needs them."""

_SOMETIMES_NEEDED: dict[str, list[Any]] = {
    "map": [mutant_growth.choose, newton.close_cycle, iterate.mark_starts_reaching_cycle],
    "flow": [quadrature.integrate_over_cycle, mutant_growth.choose, compiled_compass_search.maximise],
}
"""For each kind of model, the loops that are needed late or not at all. The second process compiles them last."""

_started: set[str] = set()
"""The kinds of model for which this process has started a second one."""


def compile_ahead(spec: ModelSpec) -> None:
    """Start a second process that compiles the loops for this kind of model, and stop it when this process exits.

    Do nothing if such a process has already been started for this kind of model, if the cache already has the first of
    those loops, or if there is one core.
    """
    model_kind = "flow" if spec.continuous else "map"
    first_loop = _NEEDED[model_kind][0]
    if model_kind in _started or first_loop.ready or cores() == 1:
        return
    _started.add(model_kind)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "ADAPTIVE_CACHE_DIR": str(cache_folder())}
    with contextlib.suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, model_kind],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(_end, process)


def _end(process: subprocess.Popen[bytes]) -> None:
    """Stop the second process, whether or not it has finished."""
    process.kill()
    process.wait()


def _fill_cache(model_kind: str) -> None:
    """Compile the loops for a "map" or a "flow", beginning with the one that the analysis needs last."""
    for loop in [*reversed(_NEEDED[model_kind]), *_SOMETIMES_NEEDED[model_kind]]:
        loop.prepare()


if __name__ == "__main__":
    _fill_cache(sys.argv[1])
