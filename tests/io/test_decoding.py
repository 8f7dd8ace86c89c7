import pytest

import degjax as dj
from degjax.io.decoding import decode

TEXT = "unit,Température (°C),µm\nÉtuve,85,1\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_western_text_needs_no_option(encoding, end):
    assert decode(TEXT.replace("\n", end).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Время", "cp1251"), ("时间", "gbk"), ("時間", "cp932"), ("시간", "cp949"), ("Jasność", "cp1250")],
)
def test_an_expected_word_or_the_option_settles_the_code_page(word, encoding):
    text = f"unit,{word}\n1,2\n"
    assert decode(text.encode(encoding), words=[word]) == text
    assert decode(text.encode(encoding), encoding=encoding) == text


def test_a_guess_is_announced():
    text = "образец,время работы,яркость\nпервый светодиод,0,1\n"
    with pytest.warns(dj.DegjaxWarning, match="cp1251.*encoding="):
        assert decode(text.encode("cp1251")) == text


def test_a_stray_byte_spoils_nothing_else():
    with pytest.warns(dj.DegjaxWarning, match="not UTF-8"):
        assert decode(TEXT.encode() + b"caf\xe9") == TEXT + "café"


@pytest.mark.parametrize(
    ("raw", "encoding", "message"),
    [
        (bytes(range(256)), None, "not text"),
        (TEXT.encode("utf-16")[:-1], None, "not valid utf-16"),
        (b"a\n\xe9", "utf-8", "Line 2"),
        (b"a", "klingon", "no encoding"),
    ],
)
def test_what_cannot_be_decoded(raw, encoding, message):
    with pytest.raises(dj.DataError, match=message):
        decode(raw, encoding=encoding)
