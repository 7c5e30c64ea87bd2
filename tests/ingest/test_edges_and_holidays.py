import datetime

import holidays
import pandas as pd
import pytest

from distfuse import InputError
from distfuse.data.dataset import Dataset
from distfuse.ingest.edges import graph_of
from distfuse.ingest.forecast_files import read_added_covariates
from distfuse.ingest.holidays import read_holiday_dates
from distfuse.options import WeatherOptions

IDS = pd.Index(["1", "2", "03", "4"])
CITY = Dataset.from_frames(pd.DataFrame(), pd.DataFrame({"station_id": IDS}))


@pytest.fixture
def file(tmp_path):
    return lambda text: (tmp_path / "file.csv").write_text(text) and tmp_path / "file.csv"


@pytest.mark.parametrize(
    "text", ["3,4\n1,2\n", "a,b\n3,4\n1,2\n", "id,src,dst\n1,3,4\n2,1,2\n", "Metro\n\nto;from\n4;3\n2;1\n"]
)
def test_edges_with_any_header_or_none(file, text):
    assert graph_of(file(text), CITY).pairs().tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("text", "message"), [("1,9\n", "lacks: '9'"), ("1,2,4\n", "3 columns"), ("from,to\n", "no edges")]
)
def test_bad_edges(file, text, message):
    with pytest.raises(InputError, match=message):
        graph_of(file(text), CITY)


@pytest.mark.parametrize(
    "text", ["2021-05-31T00:00:00\n", '"May 31, 2021"\n', "# mine\n2021-05-31\n", "name;day\nx;31.05.2021\n"]
)
def test_holidays_in_any_spelling(file, text):
    assert read_holiday_dates(file(text)) == read_holiday_dates(datetime.date(2021, 5, 31)) == ("2021-05-31",)


def test_holidays_that_would_be_misread_are_refused(file):
    for text in (
        "date,off\n2021-05-30,0\n2021-05-31,1\n",
        "start,end\n2021-05-30,2021-06-02\n",
        "05/07/2021\n",
        "none\n",
    ):
        with pytest.raises(InputError, match="file.csv"):
            read_holiday_dates(file(text))
    with pytest.raises(InputError, match="has no dates"):
        read_holiday_dates(holidays.US())


def test_a_forecast_files_column_names_are_no_rules(file):
    table = read_added_covariates(file("date,rain>0\n2021-05-31,1\n"), ["rain>0"], (), WeatherOptions())
    assert table["rain>0"].tolist() == [1] * 24
