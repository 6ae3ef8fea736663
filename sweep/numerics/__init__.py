"""Small pure functions of stacks of arrays, one line for each cell, that the analyses share."""
