"""Readings from a real network, and the service that doses by them."""
