import json
import pickle

import pandas as pd
import pytest

import distfuse
from distfuse import FusedLasso, InputError
from tests.support.cities import make_city


@pytest.fixture
def saved(tmp_path):
    city = make_city(own_covariates=True)
    options = {"edges": [("s0", "s1")], "layers": "day-type", "holidays": "US"}
    model = FusedLasso(lambda_l=1, lambda_n=50, lambda_h=3, **options).fit(*city.frames)
    model.save(tmp_path / "model")
    return city, model, tmp_path / "model"


def test_a_model_comes_back_whole_without_unpickling(saved, monkeypatch):
    city, model, folder = saved
    with monkeypatch.context() as patch:
        for name in ("load", "loads", "Unpickler"):
            patch.setattr(pickle, name, None)
        loaded = distfuse.load(folder)
    forecasts = [one.predict(city.counts, covariates=city.covariates, interval=0.8) for one in (model, loaded)]
    pd.testing.assert_frame_equal(*forecasts, check_exact=True)
    pd.testing.assert_frame_equal(loaded.interactions_, model.interactions_)
    assert FusedLasso(**loaded.get_params()).fit(*city.frames).objective_ == loaded.objective_


def edited(**entries):
    return lambda file: file.write_text(json.dumps(json.loads(file.read_text()) | entries))


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        ("model.json", edited(version=3), "format version 3.*Upgrade distfuse"),
        ("model.json", edited(format="distfuse-run"), "does not describe a distfuse model"),
        ("model.json", edited(coefficients={}), r"model\.json is damaged"),
        ("model.json", edited(history=[]), r"model\.json is damaged"),
        ("model.json", edited(layers="paper"), r"model\.json is damaged"),
        ("model.json", lambda file: file.write_text(file.read_text()[:90]), r"model\.json is damaged"),
        ("model.json", lambda file: file.unlink(), "not a distfuse model"),
        ("profiles.parquet", lambda file: file.write_bytes(file.read_bytes()[:-9]), r"profiles\.parquet is damaged"),
        ("edges.parquet", lambda file: file.unlink(), r"edges\.parquet is damaged: it is missing"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(saved, name, harm, message):
    harm(saved[2] / name)
    with pytest.raises(InputError, match=message):
        distfuse.load(saved[2])
