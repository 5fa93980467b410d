"""From an EPANET file to plain arrays. All calls to EPANET are made in this package."""
