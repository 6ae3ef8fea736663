"""A verdict by brute force, from scipy alone: integrate for a long time, and look at the end."""

import math
import re
import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numba import njit
from scipy.integrate import odeint, solve_ivp

_TOLERANCE = 1e-10
_LENGTHS = (2e3, 2e4, 1e5)  # tried in turn, until the end is plain to see
_PASSAGES, _VAST = 24, 1000.0
_SAMPLES = 4001
_DEEP = -500.0  # a lower logarithm acts on the others as this one does
_STILL = 1e-7
_CLOSED = 1e-7
_CROSSINGS = 40
_LATEST, _MOMENTS = 4e3, 10**6  # no single pulse is later, or fits between two of these moments
_FIELD = """
def plain(t, x):
    {names}, = x
    return np.array([{rates}])

def in_logarithms(t, u):
    x = np.exp(np.minimum(np.maximum(u, {deep}), 50.0))
    return plain(t, x) / x

def at_moments(times, x):
    total = np.zeros(len(times))
    for i in range(len(times)):
        total[i] = plain(times[i], x).sum()
    return total
"""


@dataclass
class Fate:
    regime: str
    extinct: Any = None
    state: Any = None  # of an equilibrium
    time: float = math.nan  # the period, or the time of a collapse


class Reference:
    """Populations are integrated as logarithms, unless one can reach zero.

    Beside a frequency p, 1 - p is one more population, which amounts to following the logit.
    """

    def __init__(self, study: dict[str, Any]) -> None:
        equations, starts = dict(study["equations"]), list(study["initial"].values())
        self.shown = len(equations)
        for p, variable in study.get("variables", {}).items():
            if variable.get("bounds") == [0, 1]:
                equations = {x: f.replace(f"(1 - {p})", f"not_{p}") for x, f in equations.items()}
                equations[f"not_{p}"] = f"-({equations[p]})"
                starts.append(1 - study["initial"][p])
        self.start = np.array(starts, float)
        rates = ", ".join(equations.values()).replace("^", "**")
        code = vars(math) | {"np": np}
        exec(_FIELD.format(names=", ".join(equations), rates=rates, deep=_DEEP), code)
        self.forcing = eval(str(study.get("forcing_period", 0)), vars(math).copy())
        self.populations = "variables" in study
        self.logs = self.populations and code["plain"](0, 0 * self.start).min() >= 0
        code["plain"] = njit(code["plain"])
        self.field = njit(code["in_logarithms"]) if self.logs else code["plain"]
        self.pulse = self._pulse(njit(code["at_moments"])) if re.search("exp|tanh", rates) else None

    def _pulse(self, at_moments: Any) -> Any:
        """The start and end of the pulse, if for most of the time the rates do not depend on t."""
        times = np.linspace(0, self.forcing or _LATEST, _MOMENTS)
        rates = at_moments(times, self.start)
        if self.forcing:  # the pulse may straddle the end of a period
            times += times[np.abs(rates - np.median(rates)).argmax()] - self.forcing / 2
            rates = at_moments(times, self.start)
        active = np.flatnonzero(rates != np.median(rates))
        return times[active[[0, -1]] + [-1, 1]] if 0 < len(active) < _MOMENTS / 2 else None

    def path(self, u: Any, times: Any) -> Any:
        if self.pulse is None:
            return self._stretch(u, times, self.forcing / 8)
        laps = np.arange(-1, times[-1] / self.forcing + 1) if self.forcing else np.zeros(1)
        edges = (self.pulse + self.forcing * laps[:, None]).ravel()
        edges = np.clip([-np.inf, *edges, np.inf], times[0], times[-1])
        path = np.tile(u, (len(times), 1))
        for i, (begin, end) in enumerate(pairwise(edges)):
            if begin < end:
                inside = (begin < times) & (times <= end)
                longest = np.ptp(self.pulse) / 50 if i % 2 else 0.0
                stretch = self._stretch(u, [begin, *times[inside], end], longest, tcrit=[end])
                path[inside], u = stretch[1:-1], stretch[-1]
        return path

    def _stretch(self, u: Any, times: Any, longest: float, **options: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            options |= {"rtol": _TOLERANCE / 100 if self.logs else _TOLERANCE, "atol": _TOLERANCE}
            return odeint(self.field, u, times, tfirst=True, mxstep=10**7, hmax=longest, **options)

    def fate(self) -> Fate:
        """Of the model's own variables."""
        fate = self._fate()
        extinct, state = (x if x is None else x[: self.shown] for x in (fate.extinct, fate.state))
        return replace(fate, extinct=extinct, state=state)

    def _fate(self) -> Fate:
        if self.populations and not self.logs and (collapse := self._collapse()):
            return collapse
        u, begun, highest = np.log(self.start) if self.logs else self.start, 0.0, -np.inf
        unit = self.forcing or 1.0
        for length in _LENGTHS if not self.forcing else (400, 2000, 10_000):
            times = np.linspace(begun, length * unit, _SAMPLES)
            path = self.path(u, times)
            u, begun, highest = path[-1], times[-1], np.maximum(highest, path.max(axis=0))
            if self.pulse is not None and begun < 2 * self.pulse[1]:
                continue
            if found := self._seen(path, begun, highest, length in (_LENGTHS[-1], 10_000)):
                return found
        return Fate("unresolved")

    def _collapse(self) -> Fate | None:
        def lowest(t: float, u: Any) -> float:
            return float(u[0])

        lowest.terminal = True  # type: ignore[attr-defined]
        run = solve_ivp(
            self.field, (0, 2e3), self.start, "DOP853", events=lowest, rtol=1e-11, atol=1e-13
        )
        extinct = np.arange(len(self.start)) == 0
        return Fate("collapsed", extinct, time=run.t[-1]) if run.status == 1 else None

    def _seen(self, path: Any, now: float, highest: Any, last: bool) -> Fate | None:
        middle, late = path[_SAMPLES // 2 : -_SAMPLES // 4], path[-_SAMPLES // 4 :]
        extinct = np.zeros(path.shape[1], bool)
        if self.logs:
            tiny = late.max(axis=0) < highest - 25
            rising = late[-1] > late[-20] + 1e-3
            if self.forcing:  # two moments differ by the season too
                first, second = (half.max(axis=0) for half in np.array_split(late, 2))
                rising = second > first + 1e-3
            falling = (late.max(axis=0) < middle.max(axis=0) - 1) | (late.max(axis=0) < _DEEP + 100)
            extinct = tiny & falling & ~rising
            returning = (rising & (late[-1] < highest - 100)).any() and not self.forcing
            if returning and (loop := self._for_ever(path[-1], highest)):
                return loop
        elif self.populations:
            extinct = np.abs(late).max(axis=0) < 1e-9
        if np.ptp(late[:, ~extinct], axis=0).max(initial=0) < _STILL:
            state = np.exp(path[-1]) if self.logs else path[-1]
            return Fate("equilibrium", extinct, np.where(extinct, 0.0, state))
        if period := self._period(late, now, ~extinct):
            return Fate("periodic", extinct, time=period)
        spreads = middle[:, ~extinct].std(axis=0), late[:, ~extinct].std(axis=0)
        if not last or (np.abs(spreads[1] - spreads[0]) > 0.2 * spreads[0] + _STILL).any():
            return None
        return Fate(
            "chaotic" if self._separates(path[-1], now, ~extinct) else "quasiperiodic", extinct
        )

    def _for_ever(self, u: Any, highest: Any) -> Fate | None:
        """Follow the returns from the deep for many laps.

        Depths are scaled down together whenever they grow vast, which only shortens the waits.
        """
        seen, shrunk = np.zeros(len(u), bool), 0.0
        for passage in range(_PASSAGES):
            rates, deep = self.field(0.0, u), u < highest - 30
            waits = (highest - u)[deep & (rates > 0)] / rates[deep & (rates > 0)]
            if not len(waits):
                return None
            span = (0, 1.05 * waits.min() + 300)
            # Short steps, or one would leap over the return.
            options = {"mxstep": 10**7, "hmax": 5.0, "rtol": 1e-7, "atol": 1e-7}
            u = odeint(self.field, u, span, tfirst=True, **options)[-1]
            seen |= (u > highest - 5) & (passage >= _PASSAGES // 2)
            if (factor := waits.min() / _VAST) > 1:
                u, shrunk = np.where(u < highest - 30, u / factor - 30, u), shrunk + np.log(factor)
        return Fate("heteroclinic", ~seen) if shrunk > 1 and seen.sum() > 2 else None

    def _period(self, late: Any, now: float, live: Any) -> float | None:
        spread = np.where(live, np.ptp(late, axis=0), 0.0)
        if spread.max() < 1e-4:  # it may be a spiral that is dying out
            return None
        if self.forcing:
            times = now + self.forcing * np.arange(257)
            states = self.path(late[-1], times)
        else:
            variable = spread.argmax()
            level = late[:, variable].max() - min(0.3 * spread[variable], 3.0)

            def rise(t: float, u: Any) -> float:
                return float(u[variable] - level)

            rise.direction, rise.terminal = 1, _CROSSINGS  # type: ignore[attr-defined]
            run = solve_ivp(
                self.field, (0, now / 4), late[-1], "DOP853", events=rise, rtol=1e-12, atol=1e-12
            )
            times, states = run.t_events[0], run.y_events[0]
            if len(times) < 2:
                return None
        distance = (np.abs(states[-2::-1] - states[-1]) / np.maximum(spread, 1))[:, live].max(
            axis=1
        )
        # The least period: a doubled one closes first while the orbit is still settling.
        laps = np.argmax(distance < 1e-4)
        return times[-1] - times[-2 - laps] if distance[laps] < _CLOSED else None

    def _separates(self, u: Any, now: float, live: Any) -> bool:
        times = np.linspace(now, 1.2 * now, 200)
        apart = self.path(u, times) - self.path(u + 1e-9, times)
        return bool(np.abs(apart[:, live]).max() > 1e-2)
