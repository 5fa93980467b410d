"""Plots, maps, pages and wording, made from a run's tables."""
