"""Reaction laws with more species than chlorine. They know nothing of pipes or flows."""
