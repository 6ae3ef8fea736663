"""Tables of special points, as the groups ``hopf`` and ``bifurcations`` hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep.model.model import Model
from sweep.store.format import ArrayGroup, described

_ARRAYS = (
    described("kind", "kind of bifurcation", "point", dtype="str"),
    described("parameters", "all parameters at the point", "point", "parameter"),
    described("state", "the equilibrium, or a point on the cycle", "point", "variable"),
    described("period", "period of the cycle, or of the one born here", "point"),
    described("frequency", "angular frequency of the critical pair", "point"),
    described("lyapunov_coefficient", "first Lyapunov coefficient", "point"),
    described("divergence", "phi_xx of the divergence criterion", "point"),
    described("criticality", "supercritical, subcritical or degenerate", "point", dtype="str"),
    described("multiplicity", "how many cross together", "point", dtype="int32"),
    described("branch", "the equilibrium or branch that it lies on", "point", dtype="int32"),
)


def array_group(
    group: str, model: Model, table: Mapping[str, Any]
) -> tuple[ArrayGroup, dict[str, Any]]:
    """The array group and its values. Columns that ``table`` lacks are NaN."""
    count = len(table["kind"])
    values = {array.name: table.get(array.name, np.full(count, np.nan)) for array in _ARRAYS}
    l1 = np.where(np.asarray(values["kind"]) == "hopf", values["lyapunov_coefficient"], np.nan)
    values["criticality"] = np.select(
        [l1 < 0, l1 > 0, l1 == 0], ["supercritical", "subcritical", "degenerate"], ""
    )
    dimensions = {
        "point": count,
        "parameter": np.array(model.parameters, str),
        "variable": model.names,
    }
    return ArrayGroup.whole(group, _ARRAYS, dimensions), values
