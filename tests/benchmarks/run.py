"""The benchmarks: python -m tests.benchmarks.run [NAME ...]

Each times this package beside its peers in one run, warm, and fails if their answers disagree.
They need the `benchmark` extra and a C compiler. Run nothing else meanwhile.
"""

import functools
import json
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

import adaptive
import scenarios
import strategies
from tests import large_models, slow_models
from tests.benchmarks import large_peers, peers, slow_peers
from tests.core.model import test_forcing

ONE_START = {"starts": 1, "transient": peers.DISCARD, "steps": peers.YEARS, "progress": False}
VOLES = scenarios.get("kaitala-2a")
WARMING_SECONDS = 2.0
"""Some virtual machines keep all threads on one core until two have been busy for a while."""


def timed(work, repeats=7, warm=True):
    """The result of `work` and its best time."""
    best = math.inf
    began = time.perf_counter()
    while warm and time.perf_counter() - began < WARMING_SECONDS:
        work()
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return result, best


def report(name, seconds, remark=""):
    print(f"  {name:<46}{seconds:9.3f} s   {remark}", flush=True)


def require(condition, message):
    if not condition:
        sys.exit(f"The answers disagree: {message}")


def agreement(ours, theirs):
    """Orbits part in chaos, so cells agree within the sampling error of both; regular ones to the peer's ends."""
    known = np.isfinite(ours.exponent)
    close = abs(ours.exponent - theirs) <= 6 * ours.stderr + 2e-3 * (1 + abs(ours.exponent))
    share = close[known].mean()
    require(known.mean() > 0.95 and share > 0.98, f"only {share:.1%} of the cells are close")
    return f"{share:.1%} of cells agree"


def design():
    """200 x 200 PIP of kaitala-2a in f0; 10,000 years after 1,000."""
    f0 = np.linspace(0, 1, 200)
    ours = {}
    for shortcuts, jobs in ((True, 2), (True, 1), (False, 2), (False, 1)):
        result, ours[shortcuts, jobs] = timed(
            lambda s=shortcuts, j=jobs: adaptive.pip(VOLES, "f0", grid=200, shortcuts=s, jobs=j, **ONE_START), 15
        )
        report(f"ours, {jobs} core(s), {'with' if shortcuts else 'no'} shortcut", ours[shortcuts, jobs])
    print(
        f"  two cores over one: {ours[True, 1] / ours[True, 2]:.2f} with, {ours[False, 1] / ours[False, 2]:.2f} without"
    )
    for name, make, repeats in (
        ("NumPy", lambda: peers.numpy_pip, 2),
        ("NumPy, tuned by hand", lambda: peers.tuned_numpy_pip, 2),
        ("JAX, float64", peers.jax_pip, 2),
        ("C, 1 core", peers.c_pip, 7),
    ):
        peer = make()
        theirs, seconds = timed(lambda peer=peer: peer(f0), repeats)
        ratios = (
            f"{seconds / ours[True, 2]:.1f}x ours on two cores ({seconds / ours[False, 2]:.1f}x without the shortcut)"
        )
        if name.startswith("C"):
            ratios = f"ours on one core without the shortcut takes {ours[False, 1] / seconds:.2f}x as long"
        report(name, seconds, f"{ratios}; {agreement(result, theirs)}")


def versus(ours, check, theirs, repeats=1):
    """With several `repeats`, ours is run again in turn with each peer, so that both meet the same noise."""
    result, mine = timed(ours, 5)
    report("ours, 2 cores", mine)
    for name, peer in theirs.items():
        ratios = []
        best = math.inf
        for _ in range(repeats):
            answer, seconds = timed(peer, 1, warm=False)
            ratios.append(seconds / (mine if repeats == 1 else timed(ours, 1, warm=False)[1]))
            best = min(best, seconds)
        spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" if repeats > 1 else ""
        report(name, best, f"{np.median(ratios):.2f}x ours{spread}; {check(result, answer)}")


def norms():
    """200 x 200 PIP of kaitala-2a over k, with f0 = min(1, 0.6 + X/k)."""
    rule = strategies.Formula("f0=min(1,0.6+X/k),f1=0,k=500")
    k = np.linspace(200, 2000, 200)
    versus(
        lambda: adaptive.pip(VOLES, "k", resident=rule, range=(200, 2000), grid=200, jobs=2, **ONE_START),
        agreement,
        {"NumPy, tuned by hand": lambda: peers.tuned_numpy_pip(k, lambda k, X: np.minimum(1, 0.6 + X / k))},
    )


@dataclass(frozen=True)
class UnequalPatches(adaptive.Map):
    actions = {"d": (0.0, 0.5)}
    density = ("a", "b")
    start = {"a": 0.5, "b": 0.6}

    def environment(self, community):
        return math.exp(3.0 * (1 - community.a)), math.exp(3.6 * (1 - community.b))

    def growth(self, action, local):
        return [[(1 - action.d) * local[0], action.d * local[1]], [action.d * local[0], (1 - action.d) * local[1]]]


def structured():
    """200 x 200 PIP of dispersal between two chaotic Ricker patches."""
    versus(
        lambda: adaptive.pip(UnequalPatches(), range=(0.01, 0.5), grid=200, jobs=2, **ONE_START),
        agreement,
        {"NumPy, tuned by hand": lambda: peers.numpy_two_patch(np.linspace(0.01, 0.5, 200), (3.0, 3.6))},
        repeats=5,
    )


def within(tolerance):
    def check(ours, theirs):
        gap = abs(ours.exponent - theirs).max()
        require(gap < tolerance, f"by {gap:.1e}")
        return f"they differ by at most {gap:.0e}"

    return check


def ode():
    """100 x 100 PIP of hanski over u in [0, 0.8], all on limit cycles."""
    efforts = np.linspace(0, 0.8, 100)
    versus(
        lambda: adaptive.pip(scenarios.get("hanski"), range=(0, 0.8), grid=100, starts=1, jobs=2, progress=False),
        within(1e-6),
        {
            "solve_ivp, a transient of 400": lambda: peers.solve_ivp_hanski(efforts, 400),
            "solve_ivp, stopping as soon as it repeats": lambda: peers.solve_ivp_hanski(efforts, 30),
        },
    )


@dataclass(frozen=True)
class MackeyGlass(adaptive.Delay):
    tau: float = 17.0
    actions = {"b": (0.0, 0.4)}
    delays = ("tau",)
    start = {"N": 0.5}

    def growth(self, action, community, own):
        return action.b * own.past.tau / (1 + community.past.tau.N**10) - 0.1


def delay():
    """The delay solver beside jitcdde, and a 100 x 100 PIP of erlinge-d over bias in [-0.4, 0]."""
    warnings.filterwarnings("ignore", module="jitcdde|jitcxde|chspy")
    erlinge = scenarios.get("erlinge-d")
    for system, scenario, early, long in (("erlinge", erlinge, 20, 2000), ("mackey-glass", MackeyGlass(), 300, 50_000)):
        times = np.linspace(0, early, 21)[1:]
        mine = np.column_stack(list(adaptive.simulate(scenario, early, samples=21).states.values()))[1:]
        exact = peers.Jitcdde(system, 1e-13).run(times)
        error = abs(mine / exact - 1).max()
        require(error < 1e-6, f"{system} by {error:.1e}")
        for tolerance in 10 ** -np.arange(7, 13.1, 0.5):  # The loosest at which jitcdde is as accurate as ours.
            peer = peers.Jitcdde(system, tolerance)
            if abs(peer.run(times) / exact - 1).max() <= error:
                break
        _, ours = timed(lambda s=scenario, end=long: adaptive.simulate(s, end, samples=101), 3)
        _, theirs = timed(lambda p=peer, end=long: p.run(np.linspace(0, end, 101)[1:]), 2)
        report(f"{system} to t = {long}: ours, 1 core", ours, f"error {error:.0e} up to t = {early}")
        report(f"jitcdde at tolerance {tolerance:.0e}", theirs, f"{theirs / ours:.1f}x ours")
    peer = peers.Jitcdde("erlinge", 1e-8)
    versus(
        lambda: adaptive.pip(erlinge, range=(-0.4, 0), grid=100, starts=1, jobs=2, progress=False),
        within(1e-6),
        {"jitcdde and NumPy": lambda: peer.pip(np.linspace(-0.4, 0, 100))},
    )


def projection():
    """An integral projection model on 100 points: a 50 x 50 PIP, and an exponent over 10,000 random years."""
    model = large_models.Oenothera()
    traits = np.linspace(-30, -20, 50)

    def pip(**options):
        return adaptive.pip(model, grid=50, progress=False, **options)

    report("ours, 1 core", timed(lambda: pip(starts=1, jobs=1), 3)[1])
    report("ours, 2 cores, 8 starts", timed(lambda: pip(jobs=2), 4)[1])
    versus(
        lambda: pip(starts=1, jobs=2),
        within(1e-9),
        {"NumPy, powers of all mutants at once": lambda: large_peers.pip_by_powers(traits)},
        repeats=25,
    )
    versus(
        lambda: pip(starts=1, jobs=2), within(1e-9), {"NumPy, eigvals": lambda: large_peers.pip_by_eigenvalues(traits)}
    )

    def close(ours, theirs):
        require(abs(ours[0].exponent - theirs) < 6 * ours[0].stderr, f"{ours[0].exponent} and {theirs}")
        return f"{ours[0].exponent:.4f} and {theirs:.4f}"

    versus(
        lambda: adaptive.invade(large_models.RandomYears(), {"b0": -25}, resident={"b0": -22}, **ONE_START),
        close,
        {"NumPy, a loop over the years": lambda: large_peers.random_years(-22, -25, peers.DISCARD, peers.YEARS)},
        repeats=9,
    )


def sizes():
    """Ten times the sparse cells in `invade`, and ten times the types in `compete`."""
    for cells in (200, 2000, 20_000):
        river = large_models.River(cells)
        work = functools.partial(adaptive.invade, river, {"D": 0.1}, resident={"D": 0.5})
        result, seconds = timed(work, 1, warm=cells == 200)
        exponent, theirs = timed(functools.partial(large_peers.river, river, 0.5, 0.1), 1, warm=False)
        require(abs(result[0].exponent - exponent) < 1e-6, f"{result[0].exponent} and {exponent}")
        report(f"diffusion among {cells:,} cells", seconds, f"Newton's method from one start takes {theirs:.3f} s")
    for types in (100, 1000):
        mutants = [{"x": x} for x in np.linspace(-0.9, 0.9, types - 1)]
        scenario = scenarios.get("competition")
        work = functools.partial(adaptive.compete, scenario, mutants, frequency=1e-4, duration=50)
        result, seconds = timed(work, 1, warm=types == 100)
        traits = np.array([0.6, *(mutant["x"] for mutant in mutants)])
        logs, theirs = timed(functools.partial(large_peers.competitors, traits, 1e-4, 50), 1, warm=False)
        gap = abs(result.log_density[-1] - logs).max()
        require(gap < 1e-5, f"by {gap:.1e}")
        remark = f"to an {result.after.kind}; solve_ivp takes {theirs:.3f} s for the recorded part alone"
        report(f"{types:,} types that all compete in pairs", seconds, remark)


class Ran(NamedTuple):
    seconds: float
    memory: float
    answered: float
    printed: bytes


def _command(*arguments, cache):
    """The time and peak memory, in MB, of one run of the command; when it began to print; and what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen(
            [Path(sys.executable).with_name("adaptive"), *arguments],
            cwd=folder,
            env=os.environ | {"ADAPTIVE_CACHE_DIR": cache},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        printed = process.stdout.read(1)
        answered = time.perf_counter() - start
        printed += process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        require(status == 0, f"adaptive {' '.join(arguments)} failed")
        memory = usage.ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)
        return Ran(time.perf_counter() - start, memory, answered, printed)


def slow():
    """Models that are slow to settle, as whole commands with default settings, beside plain scripts."""

    def points(data):
        return [value for point in data["points"] for value in point["traits"].values()]

    cases = (
        ("singular", "Lethargy", "", points, "lethargy"),
        (
            "invade",
            "Chemostat",
            "--resident mu=1,h=1 --mutant mu=2,h=4",
            lambda data: [data["invasions"][0]["exponent"]],
            "chemostat",
        ),
        ("singular", "Seeds", "", points, "seeds"),
        ("singular", "Crop", "", points, "crop"),
        ("attractors", "Record", "", lambda data: [data["attractors"][0]["mean"]["N"]], "record"),
    )
    with tempfile.TemporaryDirectory() as cache:

        def best(*arguments):
            return min(_command(*arguments, "--json", cache=cache) for _ in range(4))

        for command, model, options, answer, peer in cases:
            ours = best(command, f"{slow_models.__file__}:{model}", *options.split())
            yardstick = best("singular", "competition").seconds
            script = f"from tests.benchmarks import slow_peers; slow_peers.{peer}()"
            _, theirs = timed(functools.partial(subprocess.run, [sys.executable, "-c", script], check=True), 2, False)
            gap = abs(np.subtract(answer(json.loads(ours.printed)), getattr(slow_peers, peer)())).max()
            require(gap < 1e-6, f"{model} by {gap:.1e}")
            ratios = f"{ours.seconds / yardstick:.1f}x singular competition ({yardstick:.2f} s)"
            report(
                f"{command} {model}",
                ours.seconds,
                f"{ratios}; the script takes {theirs:.2f} s, and is within {gap:.0e}",
            )


WET = """
from adaptive import Flow, Record

class Wet(Flow):
    record = Record("rain.csv", "rain", interpolate=True)
    actions = {"x": (0.1, 2.0)}

    def growth(self, action, c):
        return 0.1 * (c.rain**action.x / (1 + c.N) - 0.25)
"""


def forms():
    """Pulses, and thirty years of daily values from a file, as whole commands beside plain scipy in this process."""
    rain = 0.2 + np.random.default_rng(1).gamma(2, 0.5, 10_957)
    with tempfile.TemporaryDirectory() as cache:
        test_forcing.written(Path(cache, "rain.csv"), rain)
        Path(cache, "wet.py").write_text(WET)
        cases = (
            (["singular", "crop"], lambda data: data["points"][0]["traits"]["beta"], lambda: slow_peers.crop()[0]),
            (
                ["invade", str(Path(cache, "wet.py")), "--resident", "x=1", "--mutant", "x=1.5"],
                lambda data: data["invasions"][0]["exponent"],
                lambda: test_forcing.by_scipy(rain, True),
            ),
        )
        for arguments, answer, peer in cases:
            ours = min(_command(*arguments, "--json", cache=cache) for _ in range(4))
            expected, theirs = timed(peer, 2, False)
            gap = abs(answer(json.loads(ours.printed)) - expected)
            require(gap < 1e-7, f"{arguments[0]} by {gap:.1e}")
            report(arguments[0], ours.seconds, f"scipy takes {theirs:.2f} s, and is within {gap:.0e}")


def commands():
    """Whole commands, with their figures and files."""
    for line in (
        "pip kaitala-2a --grid 200 --starts 1 --transient 1000",
        "run kaitala-2a",
        "ess kaitala-2a --resident f0=min(1,X/200),f1=0",
        "evolve competition",
        "--help",
    ):
        with tempfile.TemporaryDirectory() as cache:
            cold = _command(*line.split(), cache=cache)
            warm = min(_command(*line.split(), cache=cache) for _ in range(3))
        answers = f"the answer after {warm.answered:.1f} s, or {cold.answered:.1f} s cold"
        report(line[:44], warm.seconds, f"warm, {warm.memory:.0f} MB; {cold.seconds:.1f} s cold; {answers}")


def scaling():
    """Ten times the cells, ten times the steps, and the memory of a 2000 x 2000 PIP."""

    def run(grid, steps):
        options = ONE_START | {"steps": steps}
        return timed(lambda: adaptive.pip(VOLES, "f0", grid=grid, jobs=2, **options), 3)[1]

    base = run(632, 10_000)
    report("632 x 632, 10,000 years", base)
    for name, seconds in (("2000 x 2000", run(2000, 10_000)), ("100,000 years", run(632, 100_000))):
        report(name, seconds, f"{seconds / base:.1f}x")
    with tempfile.TemporaryDirectory() as cache:
        seconds, memory, *_ = _command("pip", "kaitala-2a", "--grid", "2000", cache=cache)
    report("adaptive pip kaitala-2a --grid 2000, cold", seconds, f"{memory:.0f} MB")


def papers():
    """Each reproduction, warm, with its report."""
    with tempfile.TemporaryDirectory() as cache:
        for paper in ("kaitala", "kokko", "hanski", "erlinge", "grouse"):
            _command("reproduce", paper, cache=cache)
            report(f"reproduce {paper}", _command("reproduce", paper, cache=cache)[0])


if __name__ == "__main__":
    # The commands come first: a child process would count the memory that JAX takes in its parent.
    every = (commands, slow, forms, papers, scaling, design, norms, structured, projection, sizes, ode, delay)
    known = {f.__name__: f for f in every}
    if set(sys.argv[1:]) - set(known):
        sys.exit(f"Choose from: {', '.join(known)}")
    print(f"{platform.processor() or platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for benchmark in (known[name] for name in sys.argv[1:] or known):
        print(f"{benchmark.__name__}: {benchmark.__doc__}")
        benchmark()
