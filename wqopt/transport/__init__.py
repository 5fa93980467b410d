"""How chlorine moves and decays, given the hydraulics."""
