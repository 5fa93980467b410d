"""Closed-loop experiments: networks, variants and seeds, each a whole run."""
