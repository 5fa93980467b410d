"""One thing that a user asks for in each: run, compare, site, and the measuring harness."""
