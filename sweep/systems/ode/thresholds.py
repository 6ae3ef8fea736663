"""The thresholds behind each verdict. docs/methods.md tells how they work together."""

# Rounds. The detectors run after each; they grow so that this costs little beside stepping.
FIRST_ROUND = 512  # steps
SHORT_ROUND = 4096  # up to here, each round is as long as all before it
ROUND_GROWTH = 0.5  # after that, of the steps so far
FIRST_STEP = 1e-2  # of the cell's time scale; the step changes fourfold in a burst
STALL = 1e-24  # of the mean step so far; a jump in the field is crossed at about 1e-13
STEPS_PER_FORCING = 16  # at least, so that the forcing cannot fall between the steps
STEPS_IN_TIME = 2000  # at least, where the equations use t with no period: likewise for pulses
SEED_SIZE = 1e-6  # of what flows into it: the assumed size of a variable that starts at zero
FORGET = 1e3  # a start this much larger than the present state no longer sets the noise
SINK = 1e-40  # of its largest value: below this, a population is followed as its logarithm

# Stiffness, by a step's length times the fastest rate.
STIFF = 13.0  # times the method's root of the tolerance: four times what accuracy alone allows
STILL_STIFF = 0.1  # on average. A stiff step costs about as much as a burst of RK4
DEEPEST_FED = -1e9  # a lower logarithm has too few digits left for its ratio to what feeds it
DEEPEST = -1e12  # the same for one that feeds itself, and whose ratios matter less
HELD_STEPS = 100_000
MONOTONE = 3  # half-oscillations in two rounds

# The budget of a cell that has no t_end. Its age is 1 after this many half-oscillations or steps.
AGE_HALF_OSCILLATIONS = 2500
AGE_STEPS = 250_000
AGE_GROWTH = 3.0  # from one round of the slow tests to the next
CHAOS_HALF_OSCILLATIONS = 7500  # before this, chaos is too likely to be a transient
CHAOS_STEPS = 2_000_000  # after these, a tenth of those oscillations must do
MOST_HALF_OSCILLATIONS = 50_000
LEAP = 1e3  # times the time so far, in one round: at rest, nothing else would limit the step
AGES = 1e20  # times the time scale: whatever has not moved by then, only rounding would move
STIFF_AGES = 1e30  # the same for a stiff cell, whose time scale is that of its fastest part
FOR_EVER = 1e100

# Divergence.
ESCAPE = 1e30  # times the largest initial value or 1: above any count of individuals or molecules
ESCAPE_AT_END = 1e12  # times its early size, for a variable that still grows freely at the end
RUNAWAY_SIZE = 1e3  # the same for one that turns ever faster, and would use up its steps
RUNAWAY_ROUNDS = 8
RUNAWAY_STEPS = 100_000
GROWING = 1.1  # from one round to the next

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
