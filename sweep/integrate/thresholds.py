"""The thresholds behind each verdict. docs/methods.md tells how they work together."""

# Rounds. A cell is judged after each; they grow so that judging costs little beside stepping.
FIRST_ROUND = 512  # steps
SHORT_ROUND = 4096  # up to here, each round is as long as all before it
ROUND_GROWTH = 0.5  # after that, of the steps so far
FIRST_STEP = 1e-3  # any value would do: the step changes fourfold in a burst
STALL = 1e-24  # of the mean step so far; a jump in the field is crossed at about 1e-13
STEPS_PER_FORCING = 16  # at least, so that the forcing cannot fall between the steps
STEPS_IN_TIME = 2000  # at least, where the equations use t with no period: likewise for pulses
SEED_SIZE = 1e-6  # of the other variables: the assumed size of one that has only ever been zero
FORGET = 1e3  # a start this much larger than the present state no longer sets the noise

# Divergence, as multiples of the largest initial value or 1.
ESCAPE = 1e30  # above any count of individuals or molecules
ESCAPE_AT_END = 1e12  # for a cell that is still growing at t_end
RUNAWAY_SIZE = 1e3  # for one that grows as it turns ever faster, and would use up its steps
RUNAWAY_ROUNDS = 8
RUNAWAY_STEPS = 100_000
GROWING = 1.1  # from one round to the next

# Equilibria.
AT_REST = 0.1  # of the tolerance: the relative distance at which a cell has arrived
AT_ZERO = 1e-3  # of the tolerance: the same for a dying variable, relative to its largest value
NOISE = 1e-11  # of a variable's size: ten times what step control lets pass
LINEAR_RANGE = 1e-2  # at t_end, a cell this near may be shown to be on its way in
NEWTON_STEPS = 8  # a simple root needs four; a multiple one, which is not hyperbolic, far more
NEWTON_CONVERGED = 1e-11
DAMPING = 1e-9  # -Re(lambda) / |lambda|: less cannot be told from a centre

# Extinction.
DYING = 1e-4  # of its largest value: a falling variable below this may be tested as extinct
PROBE = 1e-20  # how much further a dying variable is taken down to test its growth

# Cycles. Distances are relative to the cycle's extent.
STEADY = 0.05  # extents must agree this well between two rounds before a cycle is looked for
RETURN = 1e-3  # the first return must come this near, and so must the cycle
LAST_RETURN = 0.1  # the same at t_end
CROSSINGS = 64  # of the section before the return
LAST_CROSSINGS = 512
LAP_TOLERANCE = 1e-3  # of the tolerance, as an error in a lap is divided by 1 - multiplier
BEST_ACCURACY = 1e-9  # that can be asked of a cycle
NUDGE = 1e-5  # for the return map's derivative: between its noise and its curvature
NEUTRAL = 1e-4  # a multiplier this near 1 cannot be told from 1
CLOSED = 1e-9  # so a neutral orbit must instead come back this near
SMALLEST_CYCLE = 1e-8  # of the variables' size; less is rounding noise around an equilibrium

# Chaos and tori, from how a tangent vector grows over a further half of t_end.
TANGENT_STEPS = 250_000  # at most; the exponent is then known to about 1%
SPECTRUM_STEPS = 1_000_000
CHAOTIC_GROWTH = 20.0  # e-folds; shear between regular orbits gives only the logarithm of time
REGULAR_GROWTH = 12.0
SIGNIFICANT = 3.5  # standard errors
STATIONARY = 0.3  # by which the spread of a variable may differ between two stretches of chaos
TORUS_DRIFT = 3e-6  # of the weighted variances, which on a torus converge faster than any power
TORUS_CROSSINGS = 24  # with a near return among these, it may be a cycle that is slowly approached
TORUS_TOLERANCE = 1e-9  # or the steps themselves would make a conserved torus drift
