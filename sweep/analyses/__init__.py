"""The analyses: a package for each. docs/architecture.md says what one holds."""

# Each table of the study file, in the order in which they run and are reported. One may import
# those before it. Only names stand here, so that the shared tools import no analysis.
TABLES = {
    "integrate": "integrate.options:Integrate",
    "equilibria": "equilibria.options:Equilibria",
    "continuation": "continuation.options:Continuation",
    "lyapunov": "lyapunov_function.options:LyapunovFunction",
    "trajectories": "trajectories.options:Trajectories",
    "orbit_diagram": "orbit_diagram.options:OrbitDiagram",
    "hysteresis": "hysteresis.options:Hysteresis",
    "basins": "basins.options:Basins",
    "sensitivity": "sensitivity.options:Sensitivity",
}
