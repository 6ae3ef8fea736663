"""All equilibria in a box: the search, and the roots that are not simple."""
