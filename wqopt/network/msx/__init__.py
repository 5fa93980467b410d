"""EPANET-MSX, which has one project to a process, and so gets a process of its own."""
