"""The type in which a number is written to a variable."""

from typing import Any

from asyncua import ua

from wqopt.live.opcua.session import Session

_TYPE = ua.VariantType
REAL = _TYPE.Float, _TYPE.Double
_INTEGERS = (_TYPE[f"{sign}Int{bits}"] for sign in ("", "U") for bits in (16, 32, 64))
COUNTERS = (*REAL, _TYPE.Boolean, _TYPE.SByte, _TYPE.Byte, *_INTEGERS)
_WHOLE = {ua.NodeId(ua.ObjectIds.Integer): _TYPE.Int32, ua.NodeId(ua.ObjectIds.UInteger): _TYPE.UInt32}


async def type_for(session: Session, node: Any, suitable: tuple[Any, ...]) -> Any:
    """A variable of an abstract type, such as Number, keeps the type of its present value if that is suitable."""
    stated = await session.variant_type(node)
    if stated != _TYPE.Variant:
        return stated
    (present,), (data_type,) = await session.read([node]), await session.values([node], ua.AttributeIds.DataType)
    if present.Value and present.Value.VariantType in suitable:
        return present.Value.VariantType
    return _WHOLE.get(data_type, _TYPE.Double)


def variant(value: float, kind: Any) -> Any:
    """A Boolean is true for odd numbers."""
    if kind == _TYPE.Boolean:
        return ua.Variant(bool(value % 2), kind)
    return ua.Variant(float(value) if kind in REAL else int(value), kind)
