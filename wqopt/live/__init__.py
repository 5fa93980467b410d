"""Readings from a real network."""
