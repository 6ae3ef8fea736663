"""[sensitivity]: which of many parameters matter, from a sample that fills their ranges."""
