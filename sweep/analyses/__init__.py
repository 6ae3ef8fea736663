"""A package for each table of the study file: it declares the table, and computes it."""
