"""The small cycles around a focus: at a Hopf point, or where it has just passed a switch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kernels.table import Floats
from sweep.dynamics.continuation.arclength import Point, correct
from sweep.dynamics.continuation.field import Field
from sweep.systems.ode.continuation import collocation
from sweep.systems.ode.continuation.cycles import CycleBranch
from sweep.systems.ode.continuation.grazing import is_real
from sweep.systems.ode.continuation.orbit import Orbit
from sweep.systems.ode.continuation.switches import Switches
from sweep.systems.ode.normal_form import critical_vectors

_INTERVALS = 20
_RADII = (1.1, 1.5, 3.0, 10.0)  # times that of the circle that touches the switch


def around(field: Field, focus: Point) -> tuple[Orbit, Floats]:
    """The focus as a cycle of no size, and the circle of its eigenvector."""
    n, omega = field.n, focus.facts["frequency"]
    y, q = np.split(place := field.place(focus.state, focus.parameters), [n])
    mesh = np.full(_INTERVALS, 2 * np.pi / omega / _INTERVALS)
    rest = Orbit(y + np.zeros((_INTERVALS, collocation.DEGREE, 1)), mesh, q, y == y, 0 * y)
    if focus.facts.get("on_switch") and (switches := Switches.of(field)):
        sides = switches.sliding_at(rest)
        rest, jacobian = replace(rest, sides=sides[None]), switches.in_mode(rest, sides, y[None])[1]
    else:
        jacobian = field.at_place(place)[1][None]
    [vector], _ = critical_vectors(jacobian[:, :, :n], np.array([omega]))
    present = ~(field.invariant & (y == 0) & (np.abs(vector) < 1e-9))
    signs = np.where(field.relative, np.sign(y), 0.0)[present]
    y, vector = y[present], vector[present]
    turning = np.exp(1j * omega * collocation.node_times(mesh))[:, :, None]
    circle = (np.where(signs != 0, vector / y, vector) * turning).real
    centre = np.where(signs != 0, np.log(np.abs(y)), y) + 0 * circle
    return replace(rest, profile=centre, present=present, signs=signs), circle


def beside(problem: CycleBranch, u: Floats, direction: Floats, step: float) -> tuple[Orbit, Floats]:
    """A guess at a branch's first cycle, and the way on from it."""
    orbit = problem.orbit(u + step * direction)
    if not problem.switches or orbit.sides.size:
        return orbit, direction
    # Around an equilibrium on a switch, even the smallest cycle has arcs.
    orbit = problem.switches.cut(orbit)
    return orbit, replace(orbit, profile=orbit.profile - u[: problem.n], q=0 * orbit.q).unknowns


def at_border(field: Field, focus: Point) -> Iterator[Point]:
    """The cycle, if there is one, that crosses the switch beside which a ``focus`` lies.

    So near, both pieces are linear, and its size is in proportion to that distance. Simulation
    would find it only if it were stable.
    """
    if not (switches := Switches.of(field)):
        return
    omega = focus.spectrum.imag[focus.spectrum.imag > 0][0]
    centre, circle = around(field, replace(focus, facts={"frequency": omega}))
    for radius in switches.reach(centre, circle) * np.array(_RADII):
        orbit = switches.cut(replace(centre, profile=centre.profile + radius * circle))
        if len(orbit.starts) == 1:
            continue
        u = orbit.unknowns
        found = correct(CycleBranch(field, orbit), u, np.eye(1, len(u), len(u) - 1)[0])
        if found and is_real(found) and found.unstable >= 0:
            yield found
            return
