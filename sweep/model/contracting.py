"""A model's step of branch and prune, which also drops what breaks the bounds of a definition."""

import math
from typing import Any

from kernels.codegen import faces
from kernels.contractor import Contractor
from sweep.model import graph
from sweep.model.compiled import Compiled


def contractor(compiled: Compiled) -> Contractor:
    model = compiled.model

    def make() -> Any:
        values = graph.convert(model, [bounded.name for bounded in model.bounded])
        margins = [
            (value - limit) * side
            for value, bounded in zip(values, model.bounded, strict=True)
            for limit, side in zip(bounded.limits, (1, -1), strict=True)
            if math.isfinite(limit)
        ]
        positive = [variable.limits[0] >= 0 for variable in model.variables]
        invariant = compiled.structure.invariant.tolist()
        return faces.contractor(compiled.system, invariant, positive, margins)

    limits = [(variable.name, variable.limits) for variable in (*model.variables, *model.bounded)]
    return Contractor.of(**compiled.remembered(f"contractor {limits}", make))
