import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spbatch.report import printable
from spbatch.report.text import percent


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("\x1b[31m", r"\x1b[31m"),
        ("a\nb\tc", r"a\nb\tc"),
        ("\x9b2J", r"\x9b2J"),
        ("photo\u202egnp.exe", r"photo\u202egnp.exe"),
        (b"caf\xe9".decode(errors="surrogateescape"), r"caf\xe9"),
        ("\ud800", r"\ud800"),
    ],
)
def test_hidden_characters_become_escapes(name, shown):
    assert printable(name) == shown


@pytest.mark.parametrize("name", ["5 µm", "写真\u30001", "9.41\u202fAM", "a\u200cb", "C:\\new"])
def test_ordinary_names_of_any_script_stay_as_they_are(name):
    assert printable(name) == name


@given(st.text(st.characters(exclude_categories=())))
def test_printable_text_encodes_holds_no_control_and_is_stable(text):
    shown = printable(text)
    assert shown.encode().decode() == printable(shown) == shown
    assert all(unicodedata.category(character) != "Cc" for character in shown)


def test_one_pixel_of_a_large_frame_does_not_read_as_zero():
    assert [percent(part) for part in (0, 1 / 4e6, 0.0123, 1)] == [
        "0%",
        "0.000025%",
        "1.2%",
        "100.0%",
    ]
