"""A controller on disk: its file, those of earlier releases, and fitting one to an edited study."""
