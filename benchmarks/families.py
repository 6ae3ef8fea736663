"""Random models of the kinds that people study. Both the structure and the numbers are drawn."""

from collections.abc import Callable
from typing import Any

import numpy as np

Study = dict[str, Any]
Random = np.random.Generator


def _log_uniform(random: Random, low: float, high: float) -> str:
    return f"{np.exp(random.uniform(np.log(low), np.log(high))):.4g}"


def _populations(equations: dict[str, str], starts: Any, **tables: Any) -> Study:
    return {
        "equations": equations,
        "initial": {name: round(float(x), 6) for name, x in zip(equations, starts, strict=True)},
        "variables": {name: {"nonnegative": True} for name in equations},
        **tables,
    }


def food_web(random: Random) -> Study:
    """Logistic prey, and consumers with Holling or Beddington-DeAngelis responses."""

    def draw(low: float, high: float) -> str:
        return _log_uniform(random, low, high)

    n = int(random.integers(2, 6))
    basal = 1 if n < 4 else int(random.integers(1, 3))
    names = [f"x{i}" for i in range(n)]
    terms = [[f"{draw(0.7, 1.5)}*{x}*(1 - {x}/{draw(0.7, 3)})"] for x in names[:basal]]
    level = [0] * basal
    for i, x in list(enumerate(names))[basal:]:
        foods = {i - 1, int(random.integers(i))} if random.random() < 0.4 else {i - 1}
        level.append(1 + max(level[j] for j in foods))
        pace = 0.35 ** (level[i] - 1)
        terms.append([f"-{draw(0.1 * pace, 0.5 * pace)}*{x}"])
        for j in sorted(foods):
            y, half = names[j], draw(0.2, 1)
            response = random.choice(
                [
                    y,
                    f"{y}/({half} + {y})",
                    f"{y}^2/({half} + {y}^2)",
                    f"{y}/({half} + {y} + {x}/4)",
                ],
                p=[0.15, 0.55, 0.15, 0.15],
            )
            eaten = f"{draw(0.6 * pace, 2 * pace)}*{x}*{response}"
            terms[j].append(f"-{eaten}")
            terms[i].append(f"+{draw(0.5, 1)}*{eaten}")
    equations = {x: " ".join(parts) for x, parts in zip(names, terms, strict=True)}
    return _populations(equations, random.uniform(0.05, 1, n))


def competition(random: Random) -> Study:
    """Lotka-Volterra, half of the time with cyclic dominance."""
    n = int(random.integers(3, 6))
    matrix = random.uniform(0.2, 1.6, (n, n))
    if random.random() < 0.5:
        matrix = random.uniform(1.05, 2, (n, n))
        matrix[np.arange(n), np.arange(n) - 1] = random.uniform(0.3, 0.9, n)
    np.fill_diagonal(matrix, 1)
    names = [f"x{i}" for i in range(n)]
    equations = {
        x: f"{_log_uniform(random, 0.6, 1.6)}*{x}*(1"
        + "".join(f" - {a:.3f}*{y}" for a, y in zip(row, names, strict=True))
        + ")"
        for x, row in zip(names, matrix, strict=True)
    }
    return _populations(equations, random.uniform(0.05, 0.6, n))


def harvest(random: Random) -> Study:
    """A prey under a constant harvest, perhaps with an Allee effect, and its predator."""
    allee = f"*3*(x - {_log_uniform(random, 0.02, 0.2)})" * int(random.random() < 0.4)
    eaten = f"x*y/({_log_uniform(random, 0.3, 1.5)} + x)"
    equations = {
        "x": f"x*(1 - x){allee} - {eaten} - {_log_uniform(random, 0.002, 0.2)}",
        "y": f"{eaten} - {_log_uniform(random, 0.25, 0.6)}*y",
    }
    return _populations(equations, random.uniform([0.4, 0.02], [1, 0.3]))


def epidemic(random: Random) -> Study:
    """SIR or SEIR with births, perhaps with waning immunity, seasons or nonlinear incidence."""
    gamma, mu = (float(_log_uniform(random, *ends)) for ends in ((10, 60), (0.02, 0.2)))
    seasonal, latent, waning = random.random(3) < 0.5
    beta = f"{gamma * float(_log_uniform(random, 0.5, 18)):.4g}"
    beta += f"*(1 + {_log_uniform(random, 0.03, 0.3)}*cos(2*pi*t))" * int(seasonal)
    incidence = f"{beta}*S*I" + str(random.choice(["", "", "/(1 + 50*I)", "*(1 + 20*I)"]))
    sigma, loss = _log_uniform(random, 10, 60), _log_uniform(random, 0.05, 2)
    equations = {"S": f"{mu} - {mu}*S - {incidence}" + f" + {loss}*R" * int(waning)}
    if latent:
        equations["E"] = f"{incidence} - ({mu} + {sigma})*E"
    equations["I"] = f"{f'{sigma}*E' if latent else incidence} - ({mu} + {gamma})*I"
    equations["R"] = f"{gamma}*I - {mu}*R" + f" - {loss}*R" * int(waning)
    starts = [random.uniform(0.05, 0.3), *random.uniform(1e-4, 1e-3, len(equations) - 2), 0.6]
    return _populations(equations, starts, **({"forcing_period": 1} if seasonal else {}))


def gene_circuit(random: Random) -> Study:
    """A ring of genes that repress or activate each other, with some links across it."""
    n = int(random.integers(2, 7))
    names = [f"g{i}" for i in range(n)]

    def control(y: str) -> str:
        hill = random.integers(2, 7)
        return f"1/(1 + {y}^{hill})" if random.random() < 0.7 else f"{y}^{hill}/(1 + {y}^{hill})"

    equations = {}
    for i, x in enumerate(names):
        links = [names[i - 1], *random.choice(names, int(random.random() < 0.25))]
        made = "*".join([_log_uniform(random, 2, 20), *map(control, links)])
        leak = f"{_log_uniform(random, 0.01, 0.2)} + " * int(random.random() < 0.7)
        equations[x] = f"{leak}{made} - {_log_uniform(random, 0.6, 1.6)}*{x}"
    return _populations(equations, random.uniform(0.1, 4, n))


def forced_oscillator(random: Random) -> Study:
    """Duffing's, van der Pol's, or one with a soft spring."""
    damping, omega = _log_uniform(random, 0.08, 0.5), _log_uniform(random, 0.6, 2)
    own = random.choice(
        [
            f"-{damping}*v + x - x^3",
            f"-{damping}*v - {_log_uniform(random, 0.05, 1)}*x - x^3",
            f"{_log_uniform(random, 0.2, 3)}*(1 - x^2)*v - x",
            f"-{damping}*v - 2*tanh(x) - x/10",
        ]
    )
    return {
        "equations": {"x": "v", "v": f"{own} + {_log_uniform(random, 0.2, 5)}*cos({omega}*t)"},
        "initial": dict(zip("xv", random.uniform(-1, 1, 2).round(4).tolist(), strict=True)),
        "forcing_period": f"2*pi/{omega}",
    }


def pulses(random: Random) -> Study:
    """Short smooth doses or culls in each period, or one late cull of a bistable population."""

    def draw(low: float, high: float) -> str:
        return _log_uniform(random, low, high)

    allee = f"{draw(0.1, 1)}*x*(x/{draw(0.1, 0.4)} - 1)*(1 - x)"
    if random.random() < 0.5:
        since, width = f"(t - {draw(30, 3000)})", draw(0.005, 0.1)
        gaussian = f"exp(-({since}/{width})^2)/({width}*sqrt(pi))"
        window = f"(tanh(4*{since}/{width} + 4) - tanh(4*{since}/{width} - 4))/(4*{width})"
        cull = f"{draw(0.7, 5)}*x*{random.choice([gaussian, window])}"
        budworm = f"{draw(0.45, 0.53)}*x*(1 - x/{draw(10, 14)}) - x^2/(1 + x^2)"
        rivals = {"x": f"x*(1 - x - {draw(1.5, 3)}*y)", "y": "0.01 + y*(1 - y - 2*x)"}
        equations, starts = [({"x": allee}, [0.9]), ({"x": budworm}, [9]), (rivals, [0.9, 0.05])][
            random.integers(3)
        ]
        return _populations(equations | {"x": f"{equations['x']} - {cull}"}, starts)
    period, sharpness = draw(5, 400), draw(1e3, 1e6)
    phase = f"pi*(t/{period} - {random.random():.3f})"
    pulse = f"exp(-{sharpness}*sin({phase})^2)*sqrt({sharpness}*pi)/{period}"  # of area one
    eaten = "x*y/(1 + x)"
    equations = [
        {"x": f"{draw(0.3, 3)}*{pulse} - {draw(0.3, 3)}*x/{period}"},
        {"x": f"{pulse} - {draw(2, 8)}*x/{period}", "y": f"(3*x - y/(0.3 + y) - y)/{period}"},
        {"x": f"{draw(0.5, 4)}*x*(1 - x)/{period} - {draw(0.3, 2)}*x*{pulse}"},
        {"x": f"10*{allee}/{period} - {draw(0.3, 2)}*x*{pulse}"},
        {
            "x": f"8*(x*(1 - x/{draw(1.5, 2.8)}) - {eaten})/{period}",
            "y": f"8*({eaten} - 0.4*y)/{period} - {draw(0.2, 2)}*y*{pulse}",
        },
    ][random.integers(5)]
    starts = random.uniform(0.5, 1, len(equations))
    return _populations(equations, starts, forcing_period=float(period))


def frequencies(random: Random) -> Study:
    """An allele under seasonal selection, or a strategy that wears out its own environment."""

    def draw(low: float, high: float) -> str:
        return _log_uniform(random, low, high)

    period, balance = draw(5, 400), f"{random.uniform(0.2, 0.8):.3f}"
    season = f"{draw(30, 600)}*sin(2*pi*t/{period})"  # a third of this is the swing of the logit
    rarity = f"{draw(3, 30)}*({balance} - p)"
    dominance = f"({balance}*(1 - p) + {1 - float(balance):.3f}*p)"
    seasonal = [
        f"{season} + {rarity}",
        f"{season} + {rarity} + {random.uniform(-8, 8):.3f}",
        f"{dominance}*({season} + {rarity})",
    ]
    if random.random() < 0.65:
        equations = {"p": f"p*(1 - p)*({random.choice(seasonal)})/{period}"}
        tables = {"forcing_period": float(period)}
    else:
        payoff = f"{balance} - z + {random.uniform(-0.1, 0.35):.3f}*(p - {balance})"
        equations = {"p": f"{draw(3, 30)}*p*(1 - p)*({payoff})", "z": f"{draw(0.01, 0.1)}*(p - z)"}
        tables = {}
    study = _populations(equations, random.uniform(0.1, 0.9, len(equations)), **tables)
    study["variables"]["p"]["bounds"] = [0, 1]
    return study


def coupled_patches(random: Random) -> Study:
    """Rosenzweig and MacArthur's model in a row of unequal patches, with dispersal."""
    n = int(random.integers(2, 4))
    half, death = _log_uniform(random, 0.4, 1), _log_uniform(random, 0.25, 0.55)
    dispersal = {name: _log_uniform(random, 0.005, 0.5) for name in "xy"}
    equations = {}
    for i in range(n):
        eaten = f"x{i}*y{i}/({half} + x{i})"
        local = {
            "x": f"x{i}*(1 - x{i}/{_log_uniform(random, 0.6, 3.5)}) - {eaten}",
            "y": f"{eaten} - {death}*y{i}",
        }
        for name, rate in local.items():
            flows = " + ".join(f"{name}{j} - {name}{i}" for j in (i - 1, i + 1) if 0 <= j < n)
            equations[f"{name}{i}"] = f"{rate} + {dispersal[name]}*({flows})"
    return _populations(equations, random.uniform(0.1, 1, 2 * n))


# A family's place is part of its seeds, so new ones go last.
FAMILIES: dict[str, Callable[[Random], Study]] = {
    family.__name__: family
    for family in (
        food_web,
        competition,
        harvest,
        epidemic,
        gene_circuit,
        forced_oscillator,
        pulses,
        frequencies,
        coupled_patches,
    )
}


def drawn(family: str, seed: int) -> Study:
    return FAMILIES[family](np.random.default_rng([list(FAMILIES).index(family), seed]))
