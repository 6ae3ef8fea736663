"""The equations of a branch or a curve of equilibria, and Newton's method on them.

The unknowns u begin with a place: the state and the free parameters, in ``units``. A curve has a
vector v after that, with v . v = 1, and perhaps a last number.

- `EQUILIBRIUM`: f = 0.
- `FOLD`: also J v = 0.
- `HOPF`: also (J^2 + k) v = 0 and ``across`` . v = 0, with J in units of ``rate``.
- `BRANCH`: Moore's system, f + b v = 0 and v . [J, f_q] = 0, where q is the parameter ``along``.

The matrix has a line for each equation: its derivatives, and then its value.
"""

from typing import Any, NamedTuple

from kernels.simd.memory import call, from_row, memory_of, row, store
from kernels.simd.pack import inline
from kernels.table import WIDTH, Floats, Indices

EQUILIBRIUM, FOLD, HOPF, BRANCH = range(4)
FAILED, GOING, CONVERGED = range(3)
NEWTON_STEPS = 9


class Equations(NamedTuple):
    kind: int
    first: int  # the addresses of `generate.first_derivatives` and `second_derivatives`
    second: int
    stride: int  # the length of a line of their results
    parameters: Floats  # with the free ones at the starts of their ranges
    inputs: Indices  # for each part of a place: its position among the state and the parameters
    columns: Indices  # and in a line of the results
    units: Floats
    across: Floats
    rate: float
    along: int


@inline
def progress(size: float, previous: float, taken: int, tolerance: float, by_rate: float) -> int:
    """What Newton's last two steps show. Below ``by_rate``, the next is foretold from them."""
    if not size < (1.0 if taken < 3 else previous) and not size < 1e3 * tolerance:
        return FAILED
    left = size * min(size / previous, 1.0) if taken > 1 and size < by_rate else size
    # The second is as near as rounding lets a badly conditioned curve be known.
    return CONVERGED if left < tolerance or previous / 2 < size < 1e3 * tolerance else GOING


@inline
def correct(equations: Equations, given: Any, room: Any) -> None:
    """Move u onto the curve within the plane across ``normal``, and leave a tangent.

    Unknowns that are ``held`` stay. ``outcome`` gets the number of steps if they converge.
    With a tolerance of 0 it only fills the matrix.
    """
    normal, held, tolerance = given
    u, tangent, outcome, matrix, work = room
    count, previous = len(u), 1e300
    for taken in range(1, NEWTON_STEPS + 1):
        _linearise(equations, u, matrix, work)
        if tolerance == 0:
            return
        for k in range(count):
            matrix[count - 1, k] = normal[k]
        matrix[count - 1, count + 1] = 1.0
        _solve(matrix, count)
        size = 0.0
        for k in range(count):
            step, tangent[k] = (0.0, 0.0) if held[k] else (matrix[k, count], matrix[k, count + 1])
            relative = abs(step) / (1 + abs(u[k]))
            size = relative if relative > size or relative != relative else size
            u[k] -= step
        verdict, previous = progress(size, previous, taken, tolerance, 0.0), size
        if verdict != GOING:
            outcome[0] = taken if verdict == CONVERGED else 0
            return


@inline
def _linearise(equations: Equations, u: Floats, matrix: Floats, work: Floats) -> None:
    kind, first, second, stride, parameters, inputs, columns, units, across, rate, along = equations
    n, size, count = len(across), len(units), len(u)
    after = 1 + n + len(parameters)  # the first's results begin here; so does the second's vector
    for k in range(matrix.size):
        memory_of(matrix)[k] = 0.0
    for k in range(n + len(parameters)):
        work[1 + k, 0] = parameters[k - n] if k >= n else 0.0
    for k in range(size):
        work[1 + inputs[k], 0] += units[k] * u[k]
    call(first, memory_of(work), 1)
    for i in range(n):
        matrix[i, count] = work[after + i, 0] / units[i]
        _read(matrix, i, work, after + n + i * stride, equations, 1 / units[i])
    if kind == EQUILIBRIUM:
        return

    norm = 2 * n + (kind == BRANCH)
    matrix[norm, count] = -1.0
    for i in range(n):
        v = u[size + i]
        matrix[norm, size + i] = 2 * v
        matrix[norm, count] += v * v
        work[after + i, 0] = v / units[i] if kind == BRANCH else v * units[i]
    call(second, memory_of(work), 1)
    if kind == BRANCH:
        for j in range(n + 1):
            own = j if j < n else n + along
            _read(
                matrix, n + j, work, after + n + (n + columns[own]) * stride, equations, units[own]
            )
            for i in range(n):
                matrix[n + j, size + i] = matrix[i, own]
                matrix[n + j, count] += matrix[i, own] * u[size + i]
        for i in range(n):
            matrix[i, size + i], matrix[i, count - 1] = u[count - 1], u[size + i]
            matrix[i, count] += u[count - 1] * u[size + i]
        return

    fold = n if kind == FOLD else count  # the lines of J v, which `HOPF` multiplies by J again
    for i in range(n):
        _read(matrix, fold + i, work, after + n + i * stride, equations, 1 / (units[i] * rate))
        for j in range(n):
            matrix[fold + i, size + j] = matrix[i, j] / rate
            matrix[fold + i, count] += matrix[i, j] / rate * u[size + j]
        work[after + i, 0] = matrix[fold + i, count] * units[i]
    if kind == FOLD:
        return

    call(second, memory_of(work), 1)
    for i in range(n):
        v, square = u[size + i], u[count - 1]
        _read(matrix, n + i, work, after + n + i * stride, equations, 1 / (units[i] * rate))
        matrix[n + i, size + i], matrix[n + i, count - 1] = square, v
        matrix[n + i, count] = square * v
        for j in range(n):
            _add(matrix, n + i, matrix[i, j] / rate, fold + j, 0)
        matrix[norm + 1, size + i] = across[i]
        matrix[norm + 1, count] += across[i] * v


@inline
def _read(matrix: Floats, line: int, work: Floats, first: int, by: Equations, times: float) -> None:
    """A line of a routine's results, as derivatives in the place."""
    for k in range(len(by.units)):
        matrix[line, k] = work[first + by.columns[k], 0] * by.units[k] * times


@inline
def _add(matrix: Floats, line: int, times: float, other: int, first: int) -> None:
    """Add a multiple of one line to another, from about the column ``first`` on."""
    packs = matrix.shape[1] // WIDTH
    target = from_row(memory_of(matrix), line * packs)
    source = from_row(memory_of(matrix), other * packs)
    for k in range(first // WIDTH, packs if times != 0 else 0):
        store(target, k, row(target, k) + times * row(source, k))


@inline
def _solve(matrix: Floats, count: int) -> None:
    """Gaussian elimination. The two columns past ``count`` are solved; singular gives NaN."""
    for a in range(count):
        best = a
        for b in range(a + 1, count):
            best = b if abs(matrix[b, a]) > abs(matrix[best, a]) else best
        for k in range(a, count + 2):
            matrix[a, k], matrix[best, k] = matrix[best, k], matrix[a, k]
        for b in range(a + 1, count):
            _add(matrix, b, -matrix[b, a] / matrix[a, a], a, a)
    for k in range(count, count + 2):
        for a in range(count - 1, -1, -1):
            total = matrix[a, k]
            for b in range(a + 1, count):
                total -= matrix[a, b] * matrix[b, k]
            matrix[a, k] = total / matrix[a, a]
