"""Where boosters belong."""
