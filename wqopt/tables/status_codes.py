"""OPC's status codes that count as good, and yet say that a value is not the true one."""

CLAMPED, LOCAL_OVERRIDE = "GoodClamped", "GoodLocalOverride"
_SUBCODES = {0x0030: CLAMPED, 0x0096: LOCAL_OVERRIDE}
AT_LOW_LIMIT = "Good, at its low limit"
_LIMITS = "", AT_LOW_LIMIT, "Good, at its high limit", "Good, but held constant"


def reservation(code: int) -> str:
    """What a good OPC UA code holds against its value, if anything. Bits 8 and 9 tell of a limit."""
    return _SUBCODES.get(code >> 16) or _LIMITS[code >> 8 & 3]
