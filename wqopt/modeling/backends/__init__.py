"""One module for each back end, as `selection.Backend` describes."""
