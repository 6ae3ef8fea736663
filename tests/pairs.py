"""Small studies that combine the features, drawn so that every pair of features meets in one."""

import itertools
import random
import re

import sweep

ANALYSES = (
    *("integrate", "equilibria", "lyapunov", "trajectories", "orbit_diagram", "hysteresis"),
    *("basins", "continuation", "sensitivity"),
)
FEATURES = ("expression", "total", "outputs", "events", "forcing", *ANALYSES)
AXES = ("one axis", "two axes", "three axes")
# Of N, P, Z, K, m, a and the output.
NAMES = (
    "N P Z K m a catch",
    "ξ1 Ω ο κ μ_max Α ζ",
    "x_1 real imag mean_x_1 r0 hopf state_real",
    "T Δt état k K β_é 収量",
    "mean period_ _z region total cycles peak",
    "state variable t_ output line values outputs",
)
TEXT = "50% of $x_1$ & {β} <b>#1 ~ \\emph ^ é ≥ 魚"


def features(source):
    """A random set of them."""
    return frozenset([source.choice(AXES), *(f for f in FEATURES if source.random() < 0.75)])


def study(chosen, source):
    """Prey and predators with these features. ``source`` decides all else."""
    pick = source.choice
    rates = {"N": "N*(1 - N/K) - a*N*P/(1 + N)", "P": "a*N*P/(1 + N) - m*P"}
    if source.random() < 0.15:
        rates = {"N": "a*N*(1 - N/K) - m*N^2/(0.1 + N^2)"}
    if "forcing" in chosen:
        rates["N"] += " + 0.1*N*cos(2*pi*t/5)"
    living, last = list(rates), list(rates)[-1]
    variables = {x: {"bounds": [0, 8], "nonnegative": True} for x in rates}
    initial = dict.fromkeys(rates, 0.5)
    if "expression" in chosen:
        initial["N"] = pick(["K", "K/2 + m", "K*a/3"])
    if "total" in chosen:
        rates["Z"] = f"-({' + '.join(rates.values())})"
        initial["Z"] = f"20 - {' - '.join(living)}" if "expression" in chosen else 15
    variables["N"]["label"] = pick([None, "prey (g/L)", TEXT])

    axes = {
        "K": pick([[2, 2.5, 4], [4, 1.5], {"from": 1.5, "to": 4, "points": 3, "scale": "log"}]),
        "m": pick([[0.45, 0.5], [0.5], [0.012, 0.5, 1.2]]),
        "a": pick([[0.9, 1], [1]]),
        last: pick([[0.3, 0.6], [0, 1], [0.4]]),
    }
    count = next((k for k, name in enumerate(AXES, 1) if name in chosen), 0)
    swept = ["K", *source.sample(list(axes)[1:], 2)][:count]
    source.shuffle(swept)
    ranges = {"K": [1.5, 4]} | pick([{}, {"m": [0.45, 0.55]}])
    tables = {
        "integrate": pick([{}, {"t_end": 500}, {"t_end": 500, "spectrum": True}]),
        "equilibria": {"algebra_seconds": pick([0, 0, 1])} | pick([{}, {"infected": [last]}]),
        "lyapunov": {"function": "(N - N_star)^2", "samples": 16},
        "trajectories": {"points": 9} | pick([{}, {"t_end": 20}]),
        "orbit_diagram": {"points": 2} | pick([{}, {"carry": True}, {"crossing": 1}]),
        "hysteresis": {},
        "basins": pick([{"samples": 4}, {} if last in swept else {"samples": 2}]),
        "continuation": {"ranges": ranges, "cycle_curves": pick([False, True])},
        "sensitivity": {"samples": 16, "ranges": pick([ranges, {"K": [2, 2.5], last: [0.3, 1]}])},
    }
    found = {
        "equations": rates,
        "parameters": {"K": 2, "m": 0.5, "a": 1},
        "initial": initial,
        "variables": variables,
        "sweep": {name: axes[name] for name in swept},
    } | {name: tables[name] for name in ANALYSES if name in chosen}
    if "continuation" not in chosen and source.random() < 0.5:
        found["parameters"] = {k: v for k, v in found["parameters"].items() if k not in swept}
    if "outputs" in chosen:
        found["outputs"] = {"catch": pick([f"m*{last}", "N/K", "N*exp(-t)"])}
    if "forcing" in chosen:
        found["forcing_period"] = 5
    if "events" in chosen:
        moved = {"N": "0.9*N"} | ({"Z": "Z + 0.1*N"} if "total" in chosen else {})
        trigger = pick([{"every": 5}, {"at": ["K", 7]}, {"when": "N > 0.9*K"}])
        found["events"] = {"harvest": trigger | {"set": moved}}
    names = dict(zip(NAMES[0].split(), pick(NAMES).split(), strict=True))
    return _renamed(found, names) | {"title": pick(["Prey", TEXT])}


def _renamed(part, names):
    if isinstance(part, dict):
        return {_renamed(k, names): _renamed(v, names) for k, v in part.items()}
    if isinstance(part, list):
        return [_renamed(entry, names) for entry in part]
    if isinstance(part, str):
        return re.sub(rf"\b({'|'.join(names)})(?=\b|_star)", lambda name: names[name[1]], part)
    return part


def pairs(chosen):
    return set(itertools.combinations(sorted(chosen), 2))


def covering(seed, draws=300):
    """A few valid studies that hold every pair of any valid one, and the pairs that none holds."""
    source, valid = random.Random(seed), []
    for _ in range(draws):
        chosen = features(source)
        while True:
            try:
                sweep.Study(tables := study(chosen, source))
                break
            except sweep.StudyError as error:  # try again, without what it names
                chosen -= {error.key.partition(".")[0]} & chosen or {source.choice(FEATURES)}
        valid.append((set(chosen), tables))
    possible, kept = _held(valid), []
    while left := possible - _held(kept):
        kept.append(max(valid, key=lambda each: len(pairs(each[0]) & left)))
    # Each analysis has figures, which are slow: drop it where the other studies cover its pairs.
    for (chosen, tables), name in itertools.product(kept, ANALYSES):
        if name in chosen:
            chosen.remove(name)
            if _held(kept) == possible:
                del tables[name]
            else:
                chosen.add(name)
    refused = pairs([*FEATURES, *AXES]) - pairs(AXES) - possible
    return [sweep.Study(tables) for _, tables in kept], refused


def _held(studies):
    return set().union(*(pairs(chosen) for chosen, _ in studies))
