"""Numbers as people write them: decimal commas, grouped thousands, currency signs and percentages."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Role = Literal["decimal", "thousands"] | None


class CellError(Exception):
    """What is wrong with one cell, and how to mend it. The caller knows the row and the field."""


@dataclass(frozen=True, slots=True)
class Notation:
    """What the mark means in `1.234` and in `1,234`, where the number itself cannot tell. None is unknown."""

    point: Role
    comma: Role


PLAIN = Notation(point="decimal", comma=None)
UNKNOWN = Notation(point=None, comma=None)
DECIMAL_POINT = Notation(point="decimal", comma="thousands")
DECIMAL_COMMA = Notation(point="thousands", comma="decimal")

_LONGEST_NUMBER = 400
_DRESSED = re.compile(
    r"(?P<sign>[-+]?)[$€£¥₹]?\s?(?P<inner_sign>-?)"
    r"(?P<digits>[0-9.,](?:[0-9.,'\u2019\s]*[0-9.,])?)(?P<exponent>[eE][-+]?[0-9]{1,4})?\s?(?P<unit>[%$€£¥₹]?)"
)
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_UNGROUPED = re.compile(r"(?P<whole>[0-9]*)(?:(?P<mark>[.,])(?P<fraction>[0-9]*))?")
_GROUPED = re.compile(
    r"(?P<whole>[1-9][0-9]{0,2}(?P<group>[.,'\u2019\s])[0-9]{3}(?:(?P=group)[0-9]{3})*)"
    r"(?:(?!(?P=group))(?P<mark>[.,])(?P<fraction>[0-9]*))?"
)
_OTHER_MARK = {".": ",", ",": "."}


def parse_number(text: str, notation: Notation) -> float | None:
    """The number in `text`, or None if it is not one. Raises CellError if it could be either of two."""
    dressed = _undress(text)
    digits = dressed and _plain_digits(dressed, notation)
    if not dressed or not digits:
        return None
    exponent = int((dressed["exponent"] or "e0")[1:]) - 2 * (dressed["unit"] == "%")
    return float(f"{dressed['sign'] or dressed['inner_sign']}{digits}e{exponent}")


def infer_notation(cells: Iterable[object], prior: Notation) -> Notation:
    """Settle what the marks mean from the cells that can be read in only one way."""
    marks, groups = set(), set()
    for text in {cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}:
        dressed = _undress(text.strip())
        if not dressed or _is_ambiguous(dressed) or not (parts := _split(dressed["digits"])):
            continue
        group = parts.groupdict().get("group")
        if group in _OTHER_MARK:
            groups.add(group)
            marks.add(_OTHER_MARK[group])
        elif parts["fraction"]:
            marks.add(parts["mark"])
    if marks == {"."}:
        return DECIMAL_POINT if groups or prior == DECIMAL_POINT else PLAIN
    if marks == {","}:
        return DECIMAL_COMMA if groups or prior == DECIMAL_COMMA else Notation(point=None, comma="decimal")
    return prior if not marks or prior in (DECIMAL_POINT, DECIMAL_COMMA) else UNKNOWN


def _undress(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST_NUMBER:
        return None
    if text.startswith("(") and text.endswith(")"):  # An accountant's negative.
        text = f"-{text[1:-1]}"
    dressed = _DRESSED.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    return None if dressed and dressed["sign"] and dressed["inner_sign"] else dressed


def _is_ambiguous(dressed: re.Match[str]) -> bool:
    return not dressed["exponent"] and _AMBIGUOUS.fullmatch(dressed["digits"]) is not None


def _split(digits: str) -> re.Match[str] | None:
    return _UNGROUPED.fullmatch(digits) or _GROUPED.fullmatch(digits)


def _plain_digits(dressed: re.Match[str], notation: Notation) -> str | None:
    digits = dressed["digits"]
    if _is_ambiguous(dressed):
        whole, mark, rest = digits[:-4], digits[-4], digits[-3:]
        role = notation.point if mark == "." else notation.comma
        if role is None:
            raise CellError(
                f"it is ambiguous: the {'point' if mark == '.' else 'comma'} may mark thousands "
                f"({whole}{rest}) or decimals ({float(f'{whole}.{rest}'):g}). Save numbers with no thousands "
                "separator, or name the decimal mark: --decimal point or comma on the command line, "
                "`text/csv; decimal=point` or `comma` as the content type."
            )
        return f"{whole}.{rest}" if role == "decimal" else whole + rest
    parts = _split(digits)
    if not parts or not (parts["whole"] or parts["fraction"]):
        return None
    return f"{''.join(filter(str.isdigit, parts['whole']))}.{parts['fraction'] or ''}"
