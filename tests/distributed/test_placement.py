import pytest

from distfuse.data.dataset import Dataset
from distfuse.distributed import placement
from tests.support.cities import make_city


@pytest.mark.parametrize(
    ("own_covariates", "asked", "free_cluster", "shards"),
    [(True, None, True, 3), (True, None, False, 0), (False, None, True, 0), (False, 2, False, 2), (True, 0, True, 0)],
)
def test_unasked_actors_need_work_and_a_cluster(tmp_path, monkeypatch, own_covariates, asked, free_cluster, shards):
    monkeypatch.setattr(placement, "FEWEST_VALUES_FOR_ACTORS", 100)
    monkeypatch.setattr(placement, "VALUES_PER_ACTOR", 10)
    monkeypatch.setattr(placement, "local_cores", lambda: 3)
    dataset = Dataset.open(make_city(own_covariates=own_covariates).write(tmp_path / "city"))
    assert placement.choose_shards(dataset, asked, free_cluster) == shards
