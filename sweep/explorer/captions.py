"""The scene in words: which cell it is, where its orbits go, and what to beware of."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from sweep.analyses.basins.attractors import FACTS, UNLABELLED, attractor_words
from sweep.errors import listed
from sweep.explorer.cell import STEPS, Facts
from sweep.explorer.scene import Run, Scene
from sweep.flags import OPEN, Ending, Reason, Regime, Search, Unlabelled
from sweep.model.names import pretty
from sweep.report.advice import FINAL, explained
from sweep.report.blocks import number, point, share
from sweep.results.outcomes import Outcome, outcomes

_NAMED = 4  # variables of a state
_ENDINGS = {
    Ending.DIVERGED: "it diverges",
    Ending.COLLAPSED: "a nonnegative variable collapses to zero",
    Ending.EVENTS_PILE_UP: "events pile up",
}


def setting(scene: Scene, values: Mapping[str, float]) -> str:
    def words(name: str, value: float) -> str:
        tick = name in scene.axes and scene.view.ticks(scene.view.dimension(name)).get(value)
        return tick or f"{symbol(scene, name)} = {number(value)}"

    return ", ".join(words(name, value) for name, value in values.items())


def symbol(scene: Scene, name: str) -> str:
    return pretty(name) + "(0)" * (name in scene.model.names)


def heading(scene: Scene) -> str:
    names = [*scene.axes, *(scene.chart.shown if scene.chart else ()), *scene.changed]
    return setting(scene, {name: scene.values[name] for name in names if name in scene.values})


def verdicts(scene: Scene) -> Iterator[str]:
    own, *others = scene.runs
    yield f"{'Stored verdict' if own.stored else 'Computed now'}: {_fate(scene, own)}"
    yield from _basins(scene)
    for run in others[-1:]:
        start = dict(zip(scene.model.names, run.orbit.start.tolist(), strict=True))
        named = start if len(start) <= _NAMED else {name: start[name] for name in scene.clicks[-1]}
        yield f"From {setting(scene, named)}, computed now: {_fate(scene, run)}"
    if scene.guessed and not others:
        few = len(scene.guessed) <= _NAMED
        chosen = setting(scene, scene.guessed) if few else "one that the explorer chose"
        yield f"The study gives no start, so the orbit begins at {chosen}."


def cautions(scene: Scene) -> Iterator[str]:
    if scene.off_map:
        yield (
            "The map does not apply to the cell shown: it was computed at "
            f"{setting(scene, scene.off_map)}."
        )
    orbit = scene.runs[-1].orbit
    if orbit.ending != Ending.COMPLETE:
        reached = orbit.t[np.isfinite(orbit.states).all(axis=1)].max(initial=0.0)
        why = _ENDINGS.get(orbit.ending, "it could not be continued")
        yield f"The series stops after t = {number(reached, 4)}: {why}."
    if scene.equilibria and scene.equilibria["search"] == Search.INCOMPLETE:
        yield "The search for equilibria did not settle, so there may be more than those marked."


def _fate(scene: Scene, run: Run) -> str:
    fate, regime = run.fate, Regime(int(run.fate["regime"]))
    if regime in OPEN:
        if run.stored or fate["reason"] not in (Reason.NOT_SETTLED, Reason.TOO_MANY_STEPS):
            view = scene.view if run.stored else scene.cell.view
            return explained(view, "integrate", int(fate["reason"]), FINAL)
        return (
            f"no verdict in a short run, of at most {STEPS:,} steps. "
            "For a full one, give the explorer's study() to sweep.run."
        )
    outcome = _outcome(scene, fate)
    words = outcome.words(scene.view)
    if regime == Regime.EQUILIBRIUM and len(outcome.extinct) < len(scene.model.names) <= _NAMED:
        words += f", at {point(scene.view, fate['mean'])}"
    elif regime == Regime.PERIODIC:
        words += f", period {number(float(fate['period']))}"
    elif regime == Regime.CHAOTIC:
        words += f", largest Lyapunov exponent {number(float(fate['lyapunov_exponent']), 3)}"
    return f"{words}."


def _outcome(scene: Scene, fate: Facts) -> Outcome:
    """As the map's legend names it."""
    counts = {name: int(fate.get(name, 0)) for name in ("regime", "multiple", "peaks")}
    nobody = np.zeros(len(scene.model.names), bool)
    flags = {name: ("variable", fate.get(name, nobody)) for name in ("extinct", "escaped")}
    data = xr.Dataset(counts | flags, {"variable": scene.model.names})
    return outcomes(scene.cell.view, data)[1][0]


def _basins(scene: Scene) -> Iterator[str]:
    data = scene.stored("basins", [*FACTS, *UNLABELLED])
    if data is None:
        return
    words = attractor_words(scene.view, data)
    if "start" not in scene.view.data("basins"):
        label = scene.stored("basins", ["label"])
        assert label is not None
        words |= {Unlabelled[name.upper()].value: text for name, text in UNLABELLED.items()}
        yield f"Stored basin: {words.get(int(label['label']), 'not yet computed')}."
        return
    shares = [(text, data["fraction"].sel(attractor=index)) for index, text in words.items()]
    shares += [(text, data[name]) for name, text in UNLABELLED.items()]
    if parts := [f"{share(float(part))} {text}" for text, part in shares if part > 0]:
        yield f"Stored basins: {listed(parts)}."
