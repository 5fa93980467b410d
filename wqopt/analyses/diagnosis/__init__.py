"""Where and why a network's residual is low, and what would help."""
