"""The last check that no dose can take the water over the safety limit."""
