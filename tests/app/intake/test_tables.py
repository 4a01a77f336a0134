"""A table as its users save it gives the result of the clean one, or a message that names the cause."""

import csv
import gzip
import io
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.intake import Options, read_body, read_file, read_tables
from app.intake.formats import read_batches, read_pieces
from engine.core.columns import Column
from engine.core.errors import DataError, ObservationError
from tests.app.intake.saved import workbook
from tests.engine.observations.toy import ARM, RESPONSE, VALUE, plain, toy

METHOD = toy(ARM, VALUE, columns={"value": "größe"})
CLEAN = "arm,größe,note\nold,0.5,a\nnew,1.25,b\n"
EXPECTED = {"arm": [0, 1], "value": [0.5, 1.25]}
ROWS = [["arm", "größe", "note"], ["old", 0.5, "a"], ["new", 1.25]]

SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac_roman")},
    **{
        repr(end): CLEAN.replace("\n", end)
        for end in ("\r\n", "\r", "\r\r\n", ",\n", ",,\n", "\n\n", "\n,,\n")
    },
    "no last line end": CLEAN.strip(),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "a stray byte": CLEAN.encode().replace(b",a\n", b",\x81\n"),
    "ctrl-z": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "arm;größe;note\nold;0,5;a\nnew;1,250;b\n",
    "decimal comma in another column": "arm;größe;rt\nold;5e-1;0,3\nnew;1,250;0,4\n",
    "quoted decimal commas": 'arm,größe\nold,"0,5"\nnew,"1,25"\n',
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "\nResults, by arm; draft\narm\nexported,today,,by,me\n\n" + CLEAN,
    "title in brackets": "[Session 2]\n" + CLEAN,
    "header in another case": CLEAN.replace("arm,größe", " ARM , Größe "),
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": 'arm, größe, note\n "old" , "0.5" , "a" \n"new", 1.25, b\n',
    "index column": ",arm,größe\n0,old,0.5\n1,new,1.25\n",
    "unused names repeat": "x,arm,größe,x\n,old,0.5,\n,new,1.25,\n",
    "cells of several lines": 'note,arm,größe\n"one\r\nnew,9,\n""two""",old,0.5\n5" screen,new,1.25\n',
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of two members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "xlsx": workbook(Notes=[["Read me"]], Data=[["Title"], [], *ROWS[:2], [], ROWS[2]]),
}


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def values(text, content_type="text/csv", method=None):
    return plain(read_body(as_bytes(text), content_type, method or toy()))["value"]


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.parametrize("content_type", ["text/csv", "application/x-www-form-urlencoded", ""])
def test_as_saved(name, content_type):
    batch = read_body(as_bytes(SAVED[name]), content_type, METHOD)
    assert (plain(batch), batch.skipped) == (EXPECTED, 0)


@pytest.mark.parametrize(
    "name", ["clean", "utf-16", "'\\r\\n'", "'\\r'", "cells of several lines", "gzip", "xlsx"]
)
def test_a_byte_at_a_time(name):
    content = as_bytes(SAVED[name])
    batches = read_batches((content[i : i + 1] for i in range(len(content))), METHOD, Options())
    assert [value for batch in batches for value in plain(batch)["value"]] == EXPECTED["value"]


@pytest.mark.parametrize(("city", "page"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("東京", "cp932")])
def test_the_designs_words_tell_the_code_page(city, page):
    assert values(f"city,value\n{city},1\nBern,2\n".encode(page), method=toy(where={"city": city})) == [1]


def test_a_stated_charset():
    body = "observation_id,value\nЖ,1\n".encode("koi8-r")
    assert read_body(body, "text/csv; charset=KOI8-R", toy()).ids == ["Ж"]
    with pytest.raises(DataError, match="encoding 'klingon' is unknown"):
        read_body(body, "text/csv; charset=klingon", toy())


def test_one_column():
    assert values("value\n0,5\n\n1,25\n") == [0.5, 1.25]
    assert values("value\n1,\n2,\n") == [1, 2]
    assert values("Results of the day\nvalue\n1\n  \n2\n") == [1, 2]
    assert plain(read_body(b'response\n1\n""\n', "", toy(RESPONSE))) == {"response": [1, None]}


@pytest.mark.parametrize(
    ("text", "as_point", "as_comma"),
    [('n,value\n1,"1,000"\n', 1000, 1), ("n;value\n1;1,000\n", 1000, 1), ("n;value\n1;1.000\n", 1, 1000),
     ("value\n1,000\n", 1000, 1), ("n\tvalue\n0.5\t1,000\n", 1000, 1)],
)  # fmt: skip
def test_a_thousand_or_one(text, as_point, as_comma):
    with pytest.raises(ObservationError, match=r"Row 2, field 'value', value '1.000': it is ambiguous"):
        values(text)
    assert values(text, "text/csv; decimal=point") == [as_point]
    assert values(text, "text/csv; decimal=comma") == [as_comma]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n,value\n1,2\n2,1,000\n", r"Row 3 \('2,1,000'\) has 3 cells, but the header has 2"),
        ("n,value,\n1,2,\n2,1,000\n", "Row 3 .* has 3 cells"),
        ("value,n\n1,2,3\n4\n", "Row 2 .* has 3 cells"),
        ("n,value,x\n1,2,3\n4,5\n", "Row 3 .* has 2 cells"),
        ("value,n,value\n1,2,3\n", r"'value' \(column 1\) and 'value' \(column 3\)"),
        ('value,note\n1,"open\n2,b\n', "Row 2 opens a quote"),
        ('value,note\n1,"open\n2,b\n3,"c"\n', "Row 2 has text after a closing quote"),
        ("Title\n\nn;score\n1;2\n2;3\n", "No row has the field 'value'.*found are 'n', 'score'"),
        ("n,score\n", "No row has the field 'value'"),
        ('Title\n\nvalue,note\n1,"a\nb"\n\nx,c\n', "Row 6, field 'value', value 'x'"),
        ("item,value\na,1\nb,2\nTotal,3\n", "Row 4 .*total"),
        ("n,value\n1,1\n2,3\nMean,2\nSD,1.4\nN,2\n", "Row 4 .*total"),
        ("n,value\n1,1\n2,3\n\nTotal (all):,4\n", "Row 5 .*total"),
        ("n,value\n1,5\n2,6\nn,value,rt\n3,7,1\n", "Row 4 is a second header"),
        ("value\n5\n6\nvalue,rt\n7,1\n", "Row 4"),
        (workbook(A=[["n", "value"], [1, 5], ["n", "value", "rt"], [2, 6, 1]]), "Row 3"),
        ('"n" "value"\n"1" 1 5\n', "write.csv"),
        (" \n\n", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old Excel file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0\0", "not text"),
        (gzip.compress(b"value\n1\n", mtime=0)[:-3], "cut short"),
        (workbook(A=[["value"], [1]], B=[["value"], [2]]), "sheets 'A' and 'B'"),
        (workbook(A=[["Title"], ["value"], [1], [], ["#DIV/0!"]]), "Row 5.*#DIV/0!"),
        (workbook(A=[["value"], [1]])[:-30], "not a readable .xlsx"),
        (workbook(A=[["value"], ["1.500"]]), "Row 2.*ambiguous"),
        ("value,note\n1,a\0\n2,b\n3,c\n", "NUL"),
        (workbook(A=[["n", "value"], [1, "=1+1"]]), "Row 2.*formula"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises((DataError, ObservationError), match=message):
        values(text)


def test_a_named_sheet():
    assert values(workbook(A=[["value"], [1]], B=[["value"], [2]]), "application/octet-stream; sheet=B") == [
        2
    ]


def test_a_header_alone_is_no_rows():
    assert len(read_body(b"value,n\n", "application/x-www-form-urlencoded", toy())) == 0


def test_a_total_that_the_design_names_is_an_observation():
    assert values("kind,value\na,1\na,2\nsum,3\n", method=toy(where={"kind": ["a", "sum"]})) == [1, 2, 3]


def test_a_total_above_a_note_that_is_skipped():
    with pytest.raises(DataError, match=r"Row 4 .*total"):
        values("n,value\n1,1\n2,3\nTotal,4\nExported today,\n", method=toy(missing="skip"))


@pytest.mark.parametrize("cut", range(1, 5))
def test_a_total_is_found_wherever_the_file_is_cut(cut):
    lines = [b"n,value\n", b"1,1\n", b"2,3\n", b"Total,4\n", b"SD,1\n"]
    with pytest.raises(DataError, match=r"Row 4 .*total"):
        list(read_batches([b"".join(lines[:cut]), *lines[cut:]], toy(), Options()))


def test_words_that_are_no_footer():
    assert values("word,value\ncat,1\nmean,2\ndog,3\nMax,4\n") == [1, 2, 3, 4]


def test_where_does_not_hide_a_header_in_another_order():
    first, method = "phase,value,rt\ntest,1,9\n", toy(where={"phase": "test"})
    assert values(first + first, method=method) == [1, 1]
    with pytest.raises(DataError, match="Row 3 is a second header"):
        values(first + "phase,rt,value\ntest,9,1\n", method=method)


def test_what_is_not_the_header():
    assert values(",variable,value\n0,rt,5\n1,value,6\n2,7,8\n") == [5, 6, 8]
    assert values("setting,value\nseed,3\n\nn,value,rt\n1,5,9\n") == [5]


def test_where_matches_decomposed_accents():
    text = unicodedata.normalize("NFD", "city,value\nZürich,1\nBern,2\n")
    assert values(text, method=toy(where={"city": "Zürich"})) == [1]


def test_a_long_file_comes_in_batches_with_its_own_row_numbers(tmp_path):
    path = tmp_path / "long.csv.gz"
    path.write_bytes(
        gzip.compress(("value,note\n" + "".join(f"{n},{'x' * 50}\n" for n in range(30_000))).encode())
    )
    heard = []
    batches = list(read_file(path, toy(), progress=heard.append))
    assert len(batches) > 2
    assert [(row, value) for b in batches for row, value in zip(b.rows, b.columns["value"], strict=True)] == [
        (n + 2, n) for n in range(30_000)
    ]
    assert sum(heard) == path.stat().st_size
    assert read_body(path.read_bytes(), "", toy()).rows == range(2, 30_002)


def test_plain_tables_with_no_names_to_go_by(tmp_path):
    path = tmp_path / "ledger.csv"
    path.write_text("Ledger 2025\n\nitem;amount\n007;1.234,50\n008;12,00\n")
    (table,) = read_tables(path)
    assert (table.names, table.columns) == (("item", "amount"), [["007", "008"], ["1.234,50", "12,00"]])
    assert list(table.rows) == [4, 5]


@given(
    st.lists(st.tuples(st.text('ab,;\t"\n é'), st.text('ab,;"\n')), max_size=6),
    st.sampled_from(",;\t"),
    st.integers(1, 40),
)
def test_cells_are_those_that_the_csv_module_wrote(rows, delimiter, size):
    rows = [(str(number), f"x{first}", second) for number, (first, second) in enumerate(rows)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("value", "first", "second"), *rows])
    content = text.getvalue().encode()
    tables = read_pieces(
        (content[i : i + size] for i in range(0, len(content), size)), Options(names=("value",))
    )
    assert [row for table in tables for row in zip(*table.columns, strict=True)] == rows


def test_the_raw_psychopy_file(shared):
    path = shared / "data/psychopy/random_dots_raw.csv"
    sides = {"left": -1, "right": 1}
    method = toy(
        VALUE,
        RESPONSE,
        columns={"value": "direction", "response": "respDots.keys"},
        labels=sides,
        missing="skip",
    )
    with path.open(encoding="utf-8-sig", newline="") as file:
        trials = [row for row in csv.DictReader(file) if row["direction"]]
    assert plain(read_body(path.read_bytes(), "text/csv", method)) == {
        "value": [sides[trial["direction"]] for trial in trials],
        "response": [sides.get(trial["respDots.keys"]) for trial in trials],
    }


def test_the_raw_bpod_file(shared):
    reward = Column("reward", "", nullable=True)
    names = {
        "value": "position",
        "reward": "behavior_data.States timestamps.reward.0.0",
        "observation_id": "trial_num",
    }
    batch = read_body(
        (shared / "data/bpod/four_trials.jsonable").read_bytes(), "", toy(VALUE, reward, columns=names)
    )
    assert plain(batch) == {"value": [35] * 4, "reward": [None, None, 3.3409, 5.3063]}
    assert batch.ids == ["1", "2", "3", "4"]
