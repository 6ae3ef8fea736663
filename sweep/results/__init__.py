"""Reading stored results for people: slices of the grid, and outcomes in words."""
