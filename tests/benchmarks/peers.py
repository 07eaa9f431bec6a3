"""What a capable user would write without this package. Each returns exponents, a row for each resident."""

import contextlib
import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

DISCARD = 1000
YEARS = 10_000


def _voles(xp, X, f0):
    YM = xp.exp(5.2 - 0.07 * 0.5 * X)
    q = 0.5 * xp.exp(5.2 - 0.07 * 0.25 * X * (1 + (1 - f0) * YM))
    return 0.25 * (YM * q + q), 0.25 * YM * (1 - q)  # Growth is the first plus f0 times the second.


def numpy_pip(f0, f1=0.0):
    """The paper's equations as they stand, broadcast over all residents and mutants at once."""

    def growth(f0, YM, q):
        return 0.5 * ((1 - f1) * 0.5 * (YM * (f0 + (1 - f0) * q) + q) + f1 * q)

    X = np.full(len(f0), 10.0)
    total = np.zeros((len(f0), len(f0)))
    for year in range(-DISCARD, YEARS):
        YM = np.exp(5.2 - 0.07 * (1 - f1) * 0.5 * X)
        q = 0.5 * np.exp(5.2 - 0.07 * 0.5 * X * ((1 - f1) * 0.5 * (1 + (1 - f0) * YM) + f1))
        if year >= 0:
            total += np.log(growth(f0, YM[:, None], q[:, None]))
        X = X * growth(f0, YM, q)
    return (total - total.diagonal()[:, None]) / YEARS


def tuned_numpy_pip(traits, action=lambda traits, X: traits):
    """Growth reduced by hand to a + b f0, with no temporary arrays. `action` may be a reaction norm."""
    X = np.full(len(traits), 10.0)
    total = np.zeros((len(traits), len(traits)))
    growth = np.empty_like(total)
    for year in range(-DISCARD, YEARS):
        own = action(traits, X)
        base, slope = _voles(np, X, own)
        if year >= 0:
            np.multiply(slope[:, None], action(traits, X[:, None]), out=growth)
            growth += base[:, None]
            total += np.log(np.maximum(growth, 1e-300, out=growth), out=growth)
        X = X * (base + slope * own)
    return (total - total.diagonal()[:, None]) / YEARS


def jax_pip():
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def run(f0):
        def settle(_, X):
            base, slope = _voles(jnp, X, f0)
            return X * (base + slope * f0)

        def year(_, state):
            X, total = state
            base, slope = _voles(jnp, X, f0)
            return X * (base + slope * f0), total + jnp.log(jnp.maximum(base[:, None] + slope[:, None] * f0, 1e-300))

        X = jax.lax.fori_loop(0, DISCARD, settle, jnp.full(len(f0), 10.0))
        total = jax.lax.fori_loop(0, YEARS, year, (X, jnp.zeros((len(f0), len(f0)))))[1]
        return (total - total.diagonal()[:, None]) / YEARS

    return lambda f0: np.asarray(run(f0))


def c_pip():
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "pip.so"
        source = Path(__file__).with_name("pip.c")
        subprocess.run(["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
        function = ctypes.CDLL(str(library)).pip

    def run(f0):
        out = np.empty((len(f0), len(f0)))
        function(len(f0), DISCARD, YEARS, ctypes.c_void_p(f0.ctypes.data), ctypes.c_void_p(out.ctypes.data))
        return out

    return run


def numpy_two_patch(d, r):
    """The renormalised product of 2 x 2 matrices, for all pairs at once."""
    a = np.full(len(d), 0.5)
    b = np.full(len(d), 0.6)
    share = np.full((len(d), len(d)), 0.5)
    total = np.zeros((len(d), len(d)))
    for year in range(-DISCARD, YEARS):
        first = np.exp(r[0] * (1 - a))
        second = np.exp(r[1] * (1 - b))
        if year >= -100:
            left = share * first[:, None]
            right = (1 - share) * second[:, None]
            growth = left + right
            share = (left + d * (right - left)) / growth
            if year >= 0:
                total += np.log(growth)
        a, b = a * first + d * (b * second - a * first), b * second + d * (a * first - b * second)
    return (total - total.diagonal()[:, None]) / YEARS


def solve_ivp_hanski(efforts, stretch):
    """Each resident runs in stretches until it repeats; one period then gives all its mutants."""
    from math import exp

    from scipy.integrate import solve_ivp

    rows = []
    for u in efforts:
        v = 1 - 0.5 * u
        R = 5.2 * (1 - 0.5 * u * u)

        def rates(t, y, v=v, R=R):
            X = exp(y[0])
            Y = exp(y[1])
            risk = 8.4 * Y / (1 + v * X)
            return R - 5.2 * X / 40 - v * risk, 1.1 * (1 - Y / (v * X)), risk

        def section(t, y, v=v):
            return y[0] + np.log(v) - y[1]

        section.direction = 1
        y = [np.log(10), np.log(0.01), 0]
        mean = None
        for _ in range(200):
            run = solve_ivp(rates, (0, stretch), y, "DOP853", events=section, rtol=1e-8, atol=1e-8)
            y = run.y[:, -1]
            times = run.t_events[0]
            marks = run.y_events[0]
            if len(times) > 1 and abs(marks[-1, 0] - marks[-2, 0]) < 1e-7:
                mean = (marks[-1, 2] - marks[-2, 2]) / (times[-1] - times[-2])
                break
        rows.append(5.2 * (1 - 0.5 * efforts**2) - R + 0.5 * (efforts - u) * mean)
    return np.array(rows)


class Jitcdde:
    """jitcdde's compiled solver, for Erlinge's panel D in log densities or for Mackey-Glass."""

    def __init__(self, system, tolerance):
        import symengine as se
        from jitcdde import jitcdde, t, y

        bias = se.Symbol("bias")
        if system == "erlinge":
            V, A, P = (se.exp(y(i)) for i in range(3))
            K = 400 + 200 * se.sin(2 * se.pi * t)
            q = 1 / (1 + se.exp(y(1) - y(0) - bias))
            intake = 9 * (q * V / (50 + V) + (1 - q) * A / (150 + A))
            predator = 0.8 * (2 - 9 / intake * (1 + P / 400))
            equations = [
                4 * (1 - se.exp(y(0, t - 0.4)) / K) - q * 9 * P / (50 + V),
                2 * (1 - se.exp(y(1, t - 0.8)) / K) - (1 - q) * 9 * P / (150 + A),
                (predator - 6 + se.sqrt((predator + 6) ** 2)) / 2,
            ]
            self.start = np.log([200.0, 200.0, 10.0])
            self.delays = [0.4, 0.8]
        else:
            past = se.exp(y(0, t - 17))
            equations = [0.2 * past / se.exp(y(0)) / (1 + past**10) - 0.1]
            self.start = np.log([0.5])
            self.delays = [17.0]
        self.solver = jitcdde(equations, delays=self.delays, control_pars=[bias], verbose=False)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # Away from our pyproject.toml.
            self.solver.compile_C(simplify=False, verbose=False)
        self.tolerance = tolerance

    def run(self, times, bias=0.0):
        solver = self.solver
        solver.purge_past()
        solver.constant_past(self.start)
        solver.set_parameters(bias)
        solver.set_integration_parameters(
            atol=self.tolerance, rtol=0, first_step=1e-4, max_step=0.2 * self.delays[0], min_step=1e-14
        )
        solver.adjust_diff(1e-9)
        return np.exp([solver.integrate(time) for time in times])

    def pip(self, biases):
        """Discard 200 years, as the annual state needs, and average over one."""
        rows = []
        for bias in biases:
            V, A, P = self.run(200 + np.arange(64) / 64, bias).T[:, :, None]
            q = 1 / (1 + np.exp(-biases) * A / V)
            intake = 9 * (q * V / (50 + V) + (1 - q) * A / (150 + A))
            rows.append(np.maximum(-6, 0.8 * (2 - 9 / intake * (1 + P / 400))).mean(axis=0))
        rows = np.array(rows)
        return rows - rows.diagonal()[:, None]
