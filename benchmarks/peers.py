"""The other ways to integrate a sweep. Each builder gives ``run(values, setting) -> finals``.

The setting is a number of steps for a fixed-step method, and a tolerance for the others.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.models import Case

Run = Callable[[np.ndarray, float], np.ndarray]


def scipy_dop853(case: Case) -> Run:
    field = case.field(math)

    def run(values: np.ndarray, tolerance: float) -> np.ndarray:
        def one(p: float) -> np.ndarray:
            options: Any = {"method": "DOP853", "rtol": tolerance, "atol": tolerance * 1e-2}
            return solve_ivp(
                lambda t, u: field(t, *u.tolist(), p), (0, case.t_end), case.start, **options
            ).y[:, -1]

        return np.array([one(p) for p in values.tolist()])

    return run


def plain_numba(case: Case) -> Run:
    """One trajectory after another, in scalars: no arrays and no allocation inside the loop."""
    n = range(len(case.start))

    def each(form: str) -> str:
        return ", ".join(form.replace("#", str(i)) for i in n) + ","

    source = f"""
def loop(starts, values, h, steps, out):
    for cell in range(len(values)):
        {each("x#")} p = {each("starts[cell, #]")} values[cell]
        for step in range(steps):
            t = step * h
            {each("a#")} = field(t, {each("x#")} p)
            {each("b#")} = field(t + h / 2, {each("x# + h / 2 * a#")} p)
            {each("c#")} = field(t + h / 2, {each("x# + h / 2 * b#")} p)
            {each("d#")} = field(t + h, {each("x# + h * c#")} p)
            {each("x#")} = {each("x# + h / 6 * (a# + 2 * b# + 2 * c# + d#)")}
        {each("out[cell, #]")} = {each("x#")}
"""
    compiled = numba.njit(error_model="numpy", fastmath={"contract"}, nogil=True)
    names = {"field": compiled(case.field(math))}
    exec(source, names)
    loop = compiled(names["loop"])

    def run(values: np.ndarray, steps: float, starts: np.ndarray | None = None) -> np.ndarray:
        out = np.empty((len(values), len(n)))
        loop(
            out * 0 + case.start if starts is None else starts,
            values,
            case.t_end / int(steps),
            int(steps),
            out,
        )
        return out

    return run


def _jax() -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def jax_rk4(case: Case) -> Run:
    """Jitted as a whole, with one array of cells for each variable."""
    jax = _jax()
    field = case.field(jax.numpy)

    @jax.jit
    def solve(values: Any, steps: Any) -> Any:
        h = case.t_end / steps

        def step(k: Any, x: Any) -> Any:
            slopes = [field(k * h, *x, values)]
            for share in (0.5, 0.5, 1.0):
                moved = (u + share * h * s for u, s in zip(x, slopes[-1], strict=True))
                slopes.append(field((k + share) * h, *moved, values))
            return tuple(
                u + h / 6 * (a + 2 * b + 2 * c + d)
                for u, a, b, c, d in zip(x, *slopes, strict=True)
            )

        return jax.lax.fori_loop(0, steps, step, tuple(u + 0 * values for u in case.start))

    return lambda values, steps: np.array(solve(values, int(steps))).T


def diffrax_solver(name: str, case: Case) -> Run:
    """vmap under jit, saving only the end, as its manual advises for speed."""
    jax = _jax()
    import diffrax

    field = case.field(jax.numpy)
    term = diffrax.ODETerm(lambda t, u, p: jax.numpy.stack(field(t, *u, p)))

    def one(p: Any, tolerance: Any) -> Any:
        control = diffrax.PIDController(rtol=tolerance, atol=tolerance * 1e-2)
        options = {
            "stepsize_controller": control,
            "max_steps": None,
            "adjoint": diffrax.ForwardMode(),
        }
        return diffrax.diffeqsolve(
            term, getattr(diffrax, name)(), 0.0, case.t_end, None, case.start, p, **options
        ).ys[0]

    solve = jax.jit(jax.vmap(one, (0, None)))
    return lambda values, tolerance: np.array(solve(values, tolerance))


def heyoka_batch(case: Case) -> Run:
    """Batch mode, with the integrator reused. A small system runs best on four vectors at once."""
    import heyoka

    n = len(case.start)
    state = heyoka.make_vars(*(f"x{i}" for i in range(n)))
    system = list(zip(state, case.field(heyoka)(heyoka.time, *state, heyoka.par[0]), strict=True))
    batch = 32 if n < 10 else 8
    starts = np.repeat(case.start[:, None], batch, axis=1)

    @functools.cache
    def integrator(tolerance: float) -> Any:
        return heyoka.taylor_adaptive_batch(
            system, starts, tol=tolerance, fast_math=True, compact_mode=n >= 10
        )

    def run(values: np.ndarray, tolerance: float) -> np.ndarray:
        solver, finals = integrator(tolerance), []
        for part in values.reshape(-1, batch):
            solver.state[:], solver.pars[0] = starts, part
            solver.set_time(0.0)
            solver.propagate_until(float(case.t_end))
            finals.append(solver.state.T.copy())
        return np.vstack(finals)

    return run
