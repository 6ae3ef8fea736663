"""The thresholds that several verdicts share. docs/methods.md tells how they work together."""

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
NOISE = 1e-11  # of a variable's size: ten times what step control lets pass
LINEAR_RANGE = 1e-2  # a relative distance within which the flow is about linear
ALGEBRAIC = 20.0  # a present rate times the whole run: it is about 1 if x falls as 1/t

# Extinction and collapse.
DYING = 1e-4  # of its largest value: a falling variable below this may be tested as extinct
PROBE = 1e-20  # how much further a dying variable is taken down to test its growth
GRAZING = 1e-5  # of the terms in its rate: a variable that passes zero more slowly only touches it

# Cycles.
NUDGE = 1e-5  # of the extent, for the return map's derivative: between its noise and its curvature
SMALLEST_CYCLE = 1e-8  # of the variables' size; less is rounding noise around an equilibrium

# Heteroclinic loops. Movements are those of one burst, as a share of the variables' largest values.
PASSAGE = 1e-5  # a cell that moves less is passing a saddle
EARLY_PASSAGE = 2e-3  # the same where a variable is no population, and has fewer digits to spare
DEEPER_PASSAGE = 0.1  # after one saddle passage, only this much less counts as another
