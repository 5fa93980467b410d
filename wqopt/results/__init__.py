"""Results: their measures, files, plots and reports."""
