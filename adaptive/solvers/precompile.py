"""Compiling the engine's loops in a second process, on the first run on a machine.

The analysis compiles what it needs in the order that it needs it. The other process fills the cache from the far end
of that list, so the two meet in the middle. If it can't run, the analysis only takes longer.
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

_WATCHING = [
    statistics.recurrence,
    statistics.watch,
    statistics.extremes,
    iterate.evaluate,
    newton.linearise,
    statistics.strays,
]
_JUDGING = [products.pointwise, batch_means.pool, batch_means.judge]
_NEEDED: dict[str, list[Any]] = {
    "map": [
        *(iterate.iterate, *_WATCHING, iterate.diverge, statistics.summarise, mutant_growth.grow, mutant_growth.regrow),
        *(*_JUDGING, products.multiply, compiled_compass_search.maximise),
    ],
    "flow": [
        *(
            right_hand_sides.RESIDENTS.integrate,
            dense_output.crossings,
            dense_output.interpolate,
            *_WATCHING,
            statistics.summarise,
        ),
        *(mutant_growth.grow, *_JUDGING, products.accumulate),
    ],
}
_LATER: dict[str, list[Any]] = {
    "map": [mutant_growth.choose, newton.close_cycle, iterate.join],
    "flow": [quadrature.over_cycle, mutant_growth.choose, compiled_compass_search.maximise],
}
"""What is needed late or not at all. It is compiled after the two have met."""
_started: set[str] = set()


def compile_ahead(spec: ModelSpec) -> None:
    """Start that process, unless there is nothing for it to do or no core for it."""
    kind = "flow" if spec.continuous else "map"
    if kind in _started or _NEEDED[kind][0].ready or cores() == 1:
        return
    _started.add(kind)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "ADAPTIVE_CACHE_DIR": str(cache_folder())}
    silent: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with contextlib.suppress(OSError):
        process = subprocess.Popen([sys.executable, "-P", "-m", __name__, kind], env=environment, **silent)
        atexit.register(_end, process)


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


if __name__ == "__main__":
    for needed in [*reversed(_NEEDED[sys.argv[1]]), *_LATER[sys.argv[1]]]:
        needed.prepare()
