"""HTML form posts and multipart uploads."""

from collections.abc import Iterable
from dataclasses import dataclass
from email.message import Message
from email.utils import collapse_rfc2231_value
from urllib.parse import unquote_to_bytes

from app.intake.limits import MAX_FORM_FIELDS, too_many
from app.intake.options import Options
from app.intake.text import decode
from engine.core.errors import DataError

_LONGEST_HEADERS = 8_192


@dataclass(frozen=True, slots=True)
class Part:
    name: str
    content: bytes
    is_file: bool = False


def parameter(header: str, name: str) -> str | None:
    """One parameter of a header such as Content-Type."""
    if ";" not in header:
        return None
    message = Message()
    message["Content-Type"] = header[:_LONGEST_HEADERS].replace("\r", " ").replace("\n", " ")
    try:
        return _printable(collapse_rfc2231_value(message.get_param(name, ""))) or None
    except (ValueError, TypeError, IndexError):
        raise DataError(f"The header {_printable(header)!r:.80} is malformed.") from None


def urlencoded_parts(body: bytes) -> list[Part]:
    if body.count(b"&") >= MAX_FORM_FIELDS:
        raise too_many(MAX_FORM_FIELDS, "form fields")
    pairs = (pair.replace(b"+", b" ").partition(b"=") for pair in body.strip().split(b"&") if pair)
    return [Part(unquote_to_bytes(n).decode(errors="replace"), unquote_to_bytes(v)) for n, _, v in pairs]


def multipart_parts(body: bytes, content_type: str) -> list[Part]:
    boundary = parameter(content_type, "boundary")
    if not boundary:
        raise DataError("The multipart content type has no boundary. Let your HTTP library set the header.")
    _, *sections = (b"\r\n" + body).split(f"\r\n--{boundary}".encode(), MAX_FORM_FIELDS + 2)
    if len(sections) > MAX_FORM_FIELDS + 1:
        raise too_many(MAX_FORM_FIELDS, "form fields")
    if not sections or not sections[-1].startswith(b"--"):
        raise DataError("The multipart body is cut short, or does not use its boundary. Send it again.")
    return list(map(_part, sections[:-1]))


def as_object(parts: Iterable[Part], options: Options) -> dict[str, list[str]]:
    """A form's fields. A field that is repeated, as `value` or as `value[]`, is a column."""
    fields: dict[str, list[str]] = {}
    for part in parts:
        text = part.content.decode() if part.content.isascii() else "".join(decode([part.content], options))
        fields.setdefault(part.name.removesuffix("[]"), []).append(text)
    return fields


def _part(section: bytes) -> Part:
    head, gap, content = section.partition(b"\r\n\r\n")
    if not gap or len(head) > _LONGEST_HEADERS:
        raise DataError("A part of the multipart body has no proper headers. Let your HTTP library write it.")
    lines = head.decode(errors="replace").split("\r\n")
    disposition = next((line for line in lines if line.lower().startswith("content-disposition:")), "")
    return Part(parameter(disposition, "name") or "", content, bool(parameter(disposition, "filename")))


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()
