"""Sizes past which input is refused at once, so that no file can exhaust time or memory."""

FILE_BYTES = 1_000_000
XML_BYTES = 20_000_000  # most of an SBML file is annotation
NESTING = 60  # of brackets, signs, powers and definitions
EXPRESSION_SIZE = 500_000  # operations in all equations, with the definitions written out
VARIABLES = 300
SPECTRUM_VARIABLES = 20  # the spectrum integrates n + n**2 equations
PARAMETERS = 5000
EVENTS = 500  # and the times of one
NAME_LENGTH = 256
AXES = 16
AXIS_POINTS = 10_000_000
CELLS = 10**11
STEPS = 10**11  # for one cell
