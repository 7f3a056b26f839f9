"""Files give the same on any system, and a huge empty one is refused."""

from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest

from drivetest import InputError, analyze, import_files
from drivetest.formats import text
from drivetest.formats.gis import read_layer
from drivetest.formats.tables.large import as_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk", "utf-16"])
def test_a_csv_layer_in_any_encoding(tmp_path, encoding):
    path = tmp_path / "区.csv"
    path.write_text('WKT,名称\n"POINT (116 40)",海淀区\n"POINT (117 40)",海淀\n', encoding=encoding)
    path.with_suffix(".prj").write_text(pyproj.CRS(4326).to_wkt("WKT1_ESRI"))
    assert list(read_layer(path)["名称"]) == ["海淀区", "海淀"]


def test_times_in_a_zone_that_arrow_cannot_find_are_kept(tmp_path):
    start_s = datetime(2025, 3, 1, 8, tzinfo=UTC).timestamp()
    times = pa.array([int(start_s) + n for n in range(3)]).cast(pa.timestamp("s", "No/Where"))
    assert as_text(times)[1].as_py() == "2025-03-01 08:00:01Z"

    columns = {"time": times, "lon": [116.0, 116.0001, 116.0002], "lat": [40.0] * 3}
    pq.write_table(pa.table({**columns, "field_dbuvm": [70.0, 71, 72]}), tmp_path / "a.parquet")
    analyze(import_files(tmp_path / "a.parquet", tmp_path / "run", frequency="900MHz"))
    stored = pq.read_table(tmp_path / "run" / "samples.parquet")["time"]
    assert stored.cast(pa.timestamp("s")).cast(pa.int64())[0].as_py() == start_s


def test_one_cell_that_is_not_utf8_does_not_blank_its_column():
    cells = pa.array([b"08:00", None, "海淀区".encode("gbk")])
    assert as_text(cells).to_pylist() == ["08:00", None, "海淀区"]


def test_zero_bytes_count_against_the_limits(tmp_path, monkeypatch):
    (path := tmp_path / "zeros").write_bytes(b"a,b\n" + bytes(50_000))
    with pytest.raises(InputError, match=r"more than 0\.01 MB, the limit"):
        text.read_small_text(path, 10_000)
    assert b"".join(text.text_blocks(path, block_bytes=1000)) == b"a,b\n"
    monkeypatch.setattr(text, "MAX_ZERO_BYTES", 10_000)
    with pytest.raises(InputError, match="zero bytes"):
        list(text.text_blocks(path, block_bytes=1000))
