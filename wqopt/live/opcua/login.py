"""A client that is set up as the study says: its time-outs, its user and its certificates."""

import logging
import os
from pathlib import Path
from typing import Any

from asyncua import Client
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from wqopt.errors import InputError
from wqopt.study.live import Live

USER, PASSWORD, KEY_PASSWORD = "WQOPT_OPCUA_USER", "WQOPT_OPCUA_PASSWORD", "WQOPT_OPCUA_KEY_PASSWORD"
_SHORTEST_SESSION_S = 60
"""A killed service holds one of the server's few sessions for this long."""


async def client_for(live: Live) -> Any:
    """It is not connected yet."""
    library = logging.getLogger("asyncua")
    library.propagate, library.handlers = False, [logging.NullHandler()]  # it quotes whole requests
    # asyncua's watchdog drops the link when a reply takes longer than its interval, or than half the session.
    client = Client(live.source, timeout=live.timeout, watchdog_intervall=live.timeout)
    client.session_timeout = round(1000 * max(_SHORTEST_SESSION_S, 4 * live.timeout))
    client.name = client.description = "wqopt"
    if user := os.environ.get(USER):
        client.set_user(user)
        client.set_password(os.environ.get(PASSWORD, ""))
    if live.security:
        await _secure(client, live)
    return client


async def _secure(client: Any, live: Live) -> None:
    ours, key, theirs = (Path(each or "") for each in (live.certificate, live.private_key, live.server_certificate))
    policy = getattr(security_policies, f"SecurityPolicy{live.security}")
    try:
        await client.set_security(policy, ours, key, os.environ.get(KEY_PASSWORD) or None, theirs)
        names = (await uacrypto.load_certificate(ours)).extensions.get_extension_for_class(x509.SubjectAlternativeName)
        client.application_uri = names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
    except Exception as error:
        raise InputError(
            f"live.security: the certificates or the key cannot be used ({without_secrets(error)}). The "
            f"certificate needs a URI among its names, and a key's password goes in {KEY_PASSWORD}."
        ) from None


def without_secrets(error: Exception) -> str:
    text = "it did not answer within live.timeout" if isinstance(error, TimeoutError) else str(error)
    for secret in filter(None, (os.environ.get(name) for name in (PASSWORD, KEY_PASSWORD))):
        text = text.replace(secret, "…")
    return text or type(error).__name__
