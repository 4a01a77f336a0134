"""Signatures as the Standard Webhooks specification defines them."""

import base64
import binascii
import hmac

_PREFIX = "whsec_"
_KEY_BYTES = range(24, 65)


def signing_key(secret: str) -> bytes:
    """Raises ValueError, which never quotes the secret."""
    try:
        key = base64.b64decode(secret.removeprefix(_PREFIX), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if not secret.startswith(_PREFIX) or len(key) not in _KEY_BYTES:
        raise ValueError(
            "the secret must be whsec_ and then 24 to 64 random bytes in base64. "
            "Make one with: echo whsec_$(openssl rand -base64 32)"
        )
    return key


def signed_headers(secret: str, message_id: str, now: float, body: bytes) -> list[tuple[str, str]]:
    timestamp = str(int(now))
    signature = hmac.digest(signing_key(secret), f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return [
        ("webhook-id", message_id),
        ("webhook-timestamp", timestamp),
        ("webhook-signature", f"v1,{base64.b64encode(signature).decode()}"),
    ]
