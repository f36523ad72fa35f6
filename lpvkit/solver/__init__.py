"""Solving a market: a working set of lines and generators, a cone solver, and the checks."""
