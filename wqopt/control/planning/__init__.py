"""Optimising the doses: the horizon of each decision, its solve, and the price that meets a target."""
