"""From field samples to decay coefficients."""
