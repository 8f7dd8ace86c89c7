import gzip
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import degjax as dj
from degjax.io import limits
from tests.data.tables import HEADER, read, rows, workbook
from tests.shared import public

TEXT = HEADER + "A,0,1\n"


def test_content_decides_what_a_file_is(tmp_path):
    book = workbook(data=[["unit", "time", "value"], ["A", 0, 1]])
    for name, raw in (("a.xlsx", TEXT.encode()), ("b.csv", book), ("c.gz", gzip.compress(TEXT.encode()))):
        (tmp_path / name).write_bytes(raw)
        assert rows(dj.read(tmp_path / name)) == rows(dj.read(str(tmp_path / name))) == [("A", 0, 1)]


def test_wrong_sources(tmp_path):
    (tmp_path / "leds.csv").write_text(TEXT)
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'leds\.csv'"):
        dj.read(tmp_path / "led.csv")
    for source, message in (
        (tmp_path / "x", "no file"),
        (tmp_path, "Cannot open"),
        (TEXT, "text"),
        (3, "int"),
    ):
        with pytest.raises(dj.DataError, match=message):
            dj.read(source)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(dj.DataError, match="more than 2 GiB"):
        dj.read(tmp_path / "huge.csv")


def test_streams_and_compressed_files_have_the_same_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    monkeypatch.setattr(limits, "MAX_UNPACKED", 1000)
    for content in (TEXT * 100, gzip.compress(TEXT.encode() * 100)):
        with pytest.raises(dj.DataError, match="the most that degjax reads"):
            read(content)


def test_a_small_file_that_unpacks_to_gigabytes_is_refused_at_once():
    member = gzip.compress(b"A,0,1\n" * (1 << 20))
    with pytest.raises(dj.DataError, match=r"unpacks to more than (100 times|512 MiB)"):
        read(member * 600)
    with pytest.raises(dj.DataError, match=r"Line 2 .* more than 4,000,000 characters"):
        read(HEADER + "1," * 2_100_000)
    with pytest.raises(dj.DataError, match="more than 100,000 fields in line 1"):
        read("time," + "a," * 150_000 + "\n1\n")


FRAME = pd.DataFrame({"unit": ["A", "A", "B"], "time": [0, 5, 0], "value": [1.5, None, 2.0]})


@pytest.mark.parametrize(
    "change",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("unit").cast(pl.Categorical)),
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda frame: io.BytesIO(frame.to_parquet()),
        lambda frame: io.BytesIO(frame.set_index("unit").to_parquet()),
        lambda frame: np.array([list(frame), *frame.to_numpy().tolist()], object),
    ],
)
def test_other_libraries_frames_and_parquet(change):
    assert rows(dj.read(change(FRAME))) == [("A", 0, 1.5), ("A", 5, None), ("B", 0, 2)]


def test_a_parquet_file_that_is_cut_short_or_too_large(monkeypatch):
    with pytest.raises(dj.DataError, match=r"Parquet .* damaged"):
        read(FRAME.to_parquet()[:-20])
    monkeypatch.setattr(limits, "MAX_CELLS", 8)
    with pytest.raises(dj.DataError, match="more than 8 cells"):
        read(FRAME.to_parquet())


def test_a_plain_file_imports_no_slow_library():
    code = (
        f"import io, sys, degjax; degjax.read(io.BytesIO({TEXT.encode()!r}));"
        "print([name for name in ('openpyxl', 'charset_normalizer', 'jax') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize(
    "name",
    [
        "carbon_film_resistor.csv",
        "gaas_laser.csv",
        "led_hamada.csv",
        "mosfet_yang.csv",
        "stress_relaxation.csv",
        "raw/reliasoft_alt_degradation_led.csv",
    ],
)
def test_public_files_agree_with_pandas(name):
    expected = pd.read_csv(public(name), comment="#").sort_values(["unit", "time"], ignore_index=True)
    pd.testing.assert_frame_equal(dj.read(public(name)).to_frame(), expected, check_column_type=False)


def test_the_wide_laser_file_is_the_long_one_rounded():
    wide = dj.read(public("raw/idemo_laser.txt"), layout="wide", start=0).to_frame()
    wide = wide.assign(unit=wide.unit.str[2:].astype(int) + 100).sort_values(["unit", "time"])
    long = pd.read_csv(public("gaas_laser.csv")).query("time > 0")
    np.testing.assert_allclose(wide, long[["unit", "time", "value"]], atol=0.011)


def test_the_latin_1_file():
    path = public("raw/rmt_output_performance_latin1.csv")
    data = dj.read(path, unit="Unit Number", time="Time (hours)", value="Output Performance")
    expected = pd.read_csv(path, encoding="latin-1").iloc[:, [2, 0, 1, 3, 4]]
    assert rows(data, "Temperature (°C)", "current") == sorted(expected.itertuples(index=False, name=None))
