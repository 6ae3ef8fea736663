"""Cells as the kernel steps them: the state table, and the field in its coordinates."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kernels import table
from kernels.routines import Function, Latched
from kernels.table import Flags, Floats, Indices, Status
from sweep.dynamics.options import Options
from sweep.numerics.rows import Rows, some
from sweep.systems.ode.flow import Flow

# Of the time so far, up to a horizon of 8e31 times that. Over an infinite interval, the enclosure
# of a dose such as t exp(-t) would be infinite too.
DOUBLINGS = 2 * sys.float_info.mant_dig


@dataclass
class Cells(Rows):
    """The state table holds a cell's coordinates: its variables, or in a deep dip log |x|."""

    flow: Flow
    options: Options
    index: Indices
    table: Floats  # the state table: see `kernels.table`
    p: Floats
    lasting: Flags  # it depends on t for ever
    last_switch: Floats
    faded: Floats
    forcing: Floats
    start: Floats
    time_scale: Floats

    def block(self, name: str, rows: Floats | None = None) -> Floats:
        """A view of one block of the table, by its name in `kernels.table.Layout`."""
        first = getattr(self.flow.stepper.layout, name)
        return (self.table if rows is None else rows)[:, first : first + self.flow.n]

    @property
    def t(self) -> Floats:
        return self.table[:, table.TIME]

    @property
    def status(self) -> Floats:
        return self.table[:, table.STATUS]

    @property
    def waiting(self) -> Flags:
        return self.t <= np.maximum(self.last_switch, self.faded)

    @property
    def leaving_saddle(self) -> Flags:
        return self.status == Status.LEAVING_SADDLE

    @property
    def timed(self) -> Flags:
        return self.lasting | self.waiting

    @property
    def stiff(self) -> Flags:
        return self.table[:, table.STIFF] != 0

    @property
    def leapt(self) -> Flags:
        """The stiff cells whose last round was ended by its length in time, not by its steps."""
        return self.stiff & (self.status == Status.REACHED)

    @property
    def coordinates(self) -> Floats:
        return self.block("state")

    @property
    def signs(self) -> Floats:
        """Of the variables whose coordinate is a logarithm; 0 for the others."""
        return self.block("sign")

    @property
    def logged(self) -> Flags:
        return self.signs != 0

    def values(self, coordinates: Floats) -> Floats:
        """The variables themselves. One in a dip below the range of floats comes out as 0."""
        values, logged = coordinates.copy(), self.logged
        if logged.any():
            values[logged] = self.signs[logged] * np.exp(values[logged])
        return values

    @property
    def x(self) -> Floats:
        return self.values(self.coordinates)

    @property
    def logarithms(self) -> Floats:
        """log |x|, at any depth."""
        return np.where(self.logged, self.coordinates, np.log(np.abs(self.coordinates)))

    def rates(self, coordinates: Floats, later: Floats | float = 0.0) -> Floats:
        """The field in each cell's coordinates. On a switch it is Filippov's."""
        if self.flow.stepper.layout.switches:
            return self.latched(coordinates, later).rates
        field, t = self.flow.field, self.t + later
        rates, deep = field(t, coordinates, self.p), some(self.logged)
        if deep.any():
            given = (part[deep] for part in (t, coordinates, self.p, self.signs))
            rates[deep] = field.in_logarithms(*given)
        return rates

    def latched(self, coordinates: Floats | None = None, later: Floats | float = 0.0) -> Latched:
        rows = self.table.copy()
        rows[:, table.TIME] += later
        self.block("state", rows)[:] = self.coordinates if coordinates is None else coordinates
        return self.flow.stepper.latched(rows)

    @property
    def sliding(self) -> Flags:
        """Whether each cell slides along some switch."""
        if not self.flow.stepper.layout.switches:
            return np.zeros(len(self), bool)
        return some(self.latched().slides)

    @property
    def growth(self) -> Floats:
        """Each variable's present rate per head."""
        return self.rates(self.coordinates) / np.where(self.logged, 1.0, self.coordinates)

    def jacobian(self, x: Floats) -> Floats:
        return self.flow.jacobian(self.t, x, self.p)

    def field(self, x: Floats) -> Floats:
        return self.flow.field(self.t, x, self.p)

    def terms(self, x: Floats) -> Floats:
        return self.flow.terms(self.t, x, self.p)

    def ahead(
        self, function: Function, low: Floats, high: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Bounds on each result in a box, for each doubling of the time; NaN if it has no value."""
        first = self.t
        for _ in range(DOUBLINGS if self.timed.any() else 1):
            last = np.where(self.timed, 2 * first, first)
            lower, upper = function.enclosure(first, last, low, high, self.p)
            void, first = np.where(lower <= upper, 0.0, np.nan), last
            yield lower + void, upper + void

    def set_to_zero(self, variables: Flags) -> None:
        self.coordinates[variables] = self.signs[variables] = 0.0

    @property
    def worth(self) -> Floats:
        """What one of its steps, as the user counts them, adds to `tried`."""
        return np.where(self.stiff, 1.0, self.flow.stepper.worth)
