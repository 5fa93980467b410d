"""A reservoir and two taps in a line, whose water ages are known in closed form."""

NEAR_H, FAR_H = 1.0, 10.6


def two_taps(chemistry):
    """The file's text. `chemistry` follows the reservoir's line in [QUALITY], and may open further sections."""
    return f"""[JUNCTIONS]
near 0 10
far 0 1
[RESERVOIRS]
R 80
[PIPES]
P1 R near 560.2 300 120
P2 near far 1100.1 200 120
[QUALITY]
R 1
{chemistry}[OPTIONS]
UNITS LPS
QUALITY Chlorine mg/L
"""
