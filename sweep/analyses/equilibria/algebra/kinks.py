"""Functions with corners, as sympy should see them."""

from typing import Any

import sympy


class Kink(sympy.Function):
    """A real function with a corner or a jump; its derivative is that of the smooth pieces.

    sympy's own versions allow for complex arguments and have Dirac deltas as derivatives.
    """

    is_real = True


class sign(Kink):  # noqa: N801
    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class heaviside(Kink):  # noqa: N801
    is_nonnegative = True

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class absolute(Kink):  # noqa: N801
    is_nonnegative = True

    def fdiff(self, argindex: int = 1) -> Any:
        return sign(self.args[0])


class minimum(Kink):  # noqa: N801
    def fdiff(self, argindex: int = 1) -> Any:
        return heaviside(self.args[2 - argindex] - self.args[argindex - 1])


class maximum(Kink):  # noqa: N801
    def fdiff(self, argindex: int = 1) -> Any:
        return heaviside(self.args[argindex - 1] - self.args[2 - argindex])


STANDARD = {
    sign: sympy.sign,
    heaviside: sympy.Heaviside,
    absolute: sympy.Abs,
    minimum: sympy.Min,
    maximum: sympy.Max,
}
"""sympy's own counterpart of each kink."""
