"""The simulated network that receives the doses. The controller cannot see into this package."""
