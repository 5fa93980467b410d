"""One module for each back end, as `solvers.Backend` describes."""
