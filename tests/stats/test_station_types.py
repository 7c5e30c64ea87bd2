import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from distfuse import DemandForecaster
from distfuse.stats.station_types import agreement
from tests.support.seasons import make_seasonal_city

PLANTED = np.array(["morning departures", "evening departures", "weekend leisure"])


def types_of(city, days):
    return DemandForecaster().fit(*city.until(days).frames).station_types_


def test_planted_types_are_found_and_named_whatever_the_stations_size():
    city = make_seasonal_city(stations=30, days=28, shocks=0.2)
    sizes = np.repeat(np.resize([0.2, 1, 8], 30), 28 * 24)
    city.rows["count"] = np.random.default_rng(0).poisson(city.rows["mean"] * sizes)
    types = types_of(city, 28)
    assert list(types) == ["station_id", "type", "confidence"]
    assert types["type"].tolist() == PLANTED[city.kinds].tolist() and types["confidence"].min() > 0.9


def test_a_station_between_two_types_is_unsure():
    city = make_seasonal_city(stations=18, days=28, rate=1)
    means = city.rows["mean"].to_numpy().reshape(18, -1)
    blend = (means[0] / means[0].mean() + means[6] / means[6].mean()) / 2
    city.rows.loc[city.rows["station_id"] == "s0", "count"] = np.random.default_rng(0).poisson(0.05 * blend)
    confidence = types_of(city, 28)["confidence"]
    assert confidence[0] < 0.9 < confidence[1:].min()


@pytest.mark.parametrize(("stations", "rate"), [(12, 0.1), (40, 0.2), (40, 30)])
def test_one_kind_is_not_split(stations, rate):
    types = types_of(make_seasonal_city(stations=stations, days=21, rate=rate, kinds=1), 21)
    assert set(types["type"]) == {"morning departures"} and (types["confidence"] == 1).all()


def test_agreement_is_the_adjusted_rand_index():
    rng = np.random.default_rng(0)
    first = rng.integers(0, 4, 200)
    second = np.where(rng.random(200) < 0.6, first % 3, rng.integers(0, 5, 200))
    assert agreement(first, second) == pytest.approx(adjusted_rand_score(first, second))


@pytest.mark.slow
def test_londons_railway_docks_differ_from_its_park(shared_data):
    london = shared_data / "cities/london-2024"
    types = DemandForecaster(holidays="GB-ENG").fit(london).station_types_["type"]
    names = pd.read_parquet(london / "stations.parquet")["name"]
    railway = types[names.str.match("Waterloo Station [13]|Argyle Street, Kings Cross")]
    [park] = types[names.str.match("Hyde Park Corner")]
    assert len(railway) == 3 and railway.nunique() == 1 and "morning departures" in railway.iloc[0]
    assert park == "weekend leisure" and 3 <= types.nunique() <= 8
