"""Which kind of system a model is.

Some analyses ask for more than `sweep.dynamics.system` declares. They name their types from here,
so once these are unions of several kinds, mypy says what each kind still lacks.
"""

from typing import TypeAlias

from sweep.model.model import Model
from sweep.model.totals import Totals
from sweep.systems.ode.confined import Confined
from sweep.systems.ode.evolution import Integration
from sweep.systems.ode.system import Ode

AnySystem: TypeAlias = Ode
AnyEvolution: TypeAlias = Integration | Confined


def system_of(model: Model, totals: Totals | None = None) -> AnySystem:
    """Given its conserved ``totals``, each cell keeps to its own level set of them."""
    return Ode(model, totals)
