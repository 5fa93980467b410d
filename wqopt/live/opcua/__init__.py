"""Reading and writing an OPC UA server's tags, through asyncua."""

from importlib.util import find_spec

from wqopt.errors import InputError

if find_spec("asyncua") is None:
    raise InputError("OPC UA needs an extra. In wqopt's folder, install it with: pip install '.[opcua]'")
