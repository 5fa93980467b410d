"""Measuring the sizes and solve times of formulations."""
