"""The thresholds behind each verdict. docs/methods.md tells how they work together."""

# Rounds, in steps. The detectors run after each.
FIRST_ROUND = 512
SHORT_ROUND = 4096  # up to here, each round is as long as all before it
MONOTONE = 3  # half-oscillations in two rounds

# The budget of a cell that has no t_end. Its age is 1 after this many half-oscillations or steps.
AGE_HALF_OSCILLATIONS = 2500
AGE_STEPS = 250_000
CHAOS_HALF_OSCILLATIONS = 7500  # before this, chaos is too likely to be a transient
CHAOS_STEPS = 2_000_000  # after these, a tenth of those oscillations must do
AGES = 1e30  # times the time scale: whatever has not moved by then, only rounding would move
FOR_EVER = 1e100

# Equilibria.
AT_REST = 0.1  # of the tolerance: the relative distance at which a cell has arrived
AT_ZERO = 1e-3  # of the tolerance: the same for a dying variable, relative to its largest value
NOISE = 1e-11  # of a variable's size: ten times what step control lets pass
LINEAR_RANGE = 1e-2  # a cell this near may be shown to be on its way in
NEWTON_STEPS = 8  # a simple root needs four; a multiple one, which is not hyperbolic, far more
NEWTON_CONVERGED = 1e-11
ALGEBRAIC = 20.0  # a present rate times the whole run: it is about 1 if x falls as 1/t

# Extinction and collapse.
DYING = 1e-4  # of its largest value: a falling variable below this may be tested as extinct
PROBE = 1e-20  # how much further a dying variable is taken down to test its growth
GRAZING = 1e-5  # of the terms in its rate: a variable that passes zero more slowly only touches it

# Cycles. Distances are relative to the cycle's extent.
STEADY = 0.05  # extents must agree this well between two rounds before a cycle is looked for
RETURN = 1e-3  # the first return must come this near, and so must the cycle
LAST_RETURN = 0.1  # the same in the slow tests
CROSSINGS = 64  # of the section before the return
LAST_CROSSINGS = 512
LAP_TOLERANCE = 1e-3  # of the tolerance, as an error in a lap is divided by 1 - multiplier
BEST_ACCURACY = 1e-9  # that can be asked of a cycle
NUDGE = 1e-5  # for the return map's derivative: between its noise and its curvature
NEUTRAL = 1e-4  # a multiplier this near 1 cannot be told from 1 by differences
CLOSED = 1e-9  # so a neutral orbit must instead come back this near
SMALLEST_CYCLE = 1e-8  # of the variables' size; less is rounding noise around an equilibrium

# Heteroclinic loops. Movements are those of one burst, as a share of the variables' largest values.
PASSAGE = 1e-5  # a cell that moves less is passing a saddle
EARLY_PASSAGE = 2e-3  # the same where a variable is no population, and has fewer digits to spare
DEEPER_PASSAGE = 0.1  # after one saddle passage, only this much less counts as another

# Chaos and tori, from how a tangent vector grows over a further half of the run.
TANGENT_STEPS = 250_000  # at most; the exponent is then known to about 1%
SPECTRUM_STEPS = 1_000_000
LEAST_LOGARITHM = -200.0  # of a logarithm: the Jacobian is the same further down
CHAOTIC_GROWTH = 20.0  # e-folds; shear between regular orbits gives only the logarithm of time
REGULAR_GROWTH = 12.0
SIGNIFICANT = 3.5  # standard errors
STATIONARY = 0.3  # by which the spread of a variable may differ between two stretches of chaos
TORUS_DRIFT = 3e-6  # of the weighted variances, which on a torus converge faster than any power
TORUS_CROSSINGS = 24  # with a near return among these, it may be a cycle that is slowly approached
TORUS_TOLERANCE = 1e-9  # or the steps themselves would make a conserved torus drift
