"""The Controller: it estimates, predicts, solves, and guards what it is about to give."""
