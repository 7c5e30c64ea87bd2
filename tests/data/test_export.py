import csv

import pandas as pd

from distfuse.data.export import write_table
from distfuse.data.storage import Location


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " =1", "\t=1", "-5", "망원역", "a,b"]
    table = pd.DataFrame({"=name": names, "value": -1.5})
    write_table(Location.of(tmp_path / "t.csv"), [table[:4], table[4:]])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "value"]
    assert [name for name, _ in rows] == [f"'{name}" for name in names[:6]] + names[6:]
    assert {value for _, value in rows} == {"-1.5"}
    write_table(Location.of(tmp_path / "t.parquet"), [table[:4], table[4:]])
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "t.parquet"), table)
