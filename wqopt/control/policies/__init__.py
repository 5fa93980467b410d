"""Controllers that are not optimisation models: policies, and the baselines that are built in."""
