"""What counts as zero where nothing can be proved. Each is a share of its quantity's own size."""

ROUNDING = 1e-14  # what a few dozen operations leave of terms that cancel
RESIDUAL = 1e-10  # what Newton's method leaves, even where the Jacobian is singular
FLAT = 1e-8  # a singular value of the scaled Jacobian: a double root has half the digits
SAME = 1e-6  # the distance between two roots: well outside the blur of a double one
NUDGE = 1e-6  # a move whose effect is far above rounding, and far below any curvature
