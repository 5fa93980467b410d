"""Durations, limits, text files, tables and safe writing. Nothing here knows of water."""
