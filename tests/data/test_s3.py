import itertools
import os
import socket

import boto3
import pandas as pd
import pytest

import distfuse
from distfuse import InputError
from distfuse.data import s3
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from tests.support.cities import make_city
from tests.support.commands import invoke, result_of
from tests.support.docks import make_town

POINT = ["--radius=600", "--lambda=1", "--lambda-n=1", "--lambda-h=1"]


def test_fit_and_predict_work_in_s3_as_on_disk(store, tmp_path):
    results = []
    for root in (store.bucket, tmp_path):
        make_city().write(f"{root}/city")
        result_of("fit", f"{root}/city", *POINT, "--out", f"{root}/model")
        result_of("predict", f"{root}/model", f"{root}/city", "--out", f"{root}/forecast.csv")
        results.append(Location.of(f"{root}/forecast.csv").read())
    assert results[0] == results[1]


def test_a_block_fetches_little_beyond_its_own_stations(store):
    distfuse.simulate(f"{store.bucket}/city", stations=1200, days=28, status=False)
    dataset = Dataset.open(f"{store.bucket}/city")
    whole = sum(Location.of(f"{store.bucket}/city/counts").files().values())
    for own in dataset.split(3):
        store.fetched.clear()
        assert (dataset.read(own).counts >= 0).all()
        assert whole / 3.5 < sum(size for _, size in store.fetched) < whole / 3 + whole / 6


@pytest.mark.slow
def test_a_listing_of_many_pages_is_whole(store):
    folder = Location.of(f"{store.bucket}/many")
    s3.filesystem().pipe({f"{folder}/{number:04d}": b"x" for number in range(1005)})
    (Location.of(f"{store.bucket}/many-more") / "other").write(b"x")
    assert list(folder.files()) == [f"{number:04d}" for number in range(1005)]


def test_replacing_a_dataset_leaves_none_of_the_old_files(store):
    make_city(days=20).write(f"{store.bucket}/city", files=4)
    make_city(days=10).write(f"{store.bucket}/city", files=1)
    assert distfuse.describe(f"{store.bucket}/city")["rows"] == 6 * 10 * 24


def test_passing_errors_are_retried(store):
    requests = itertools.count()
    store.fault = lambda _: {1: (503, "SlowDown", ""), 3: (500, "InternalError", "")}.get(next(requests) % 9)
    make_city().write(f"{store.bucket}/city")
    assert distfuse.describe(f"{store.bucket}/city")["stations"] == 6
    assert next(requests) > 12


def test_a_missing_bucket_is_named(store):
    for act in (distfuse.describe, distfuse.simulate):
        with pytest.raises(InputError, match="s3://no-such-bucket/city.*bucket does not exist"):
            act("s3://no-such-bucket/city")


def test_refused_keys_are_reported_without_the_keys(store):
    store.fault = lambda request: (403, "InvalidAccessKeyId", request.get("HTTP_AUTHORIZATION"))
    outcome = invoke("describe", f"{store.bucket}/city")
    assert outcome.exit_code == 2 and "refused access (InvalidAccessKeyId)" in outcome.stderr
    assert "TESTKEYID" not in outcome.output


def test_a_dead_endpoint_is_reported(monkeypatch):
    monkeypatch.setattr(s3, "PATIENCE_SECONDS", 1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{unused.getsockname()[1]}")
        with pytest.raises(InputError, match="did not answer.*AWS_ENDPOINT_URL"):
            distfuse.describe("s3://bucket/city")


def test_prepare_reads_globs_and_archives_from_s3(store, tmp_path):
    trips = pd.DataFrame({"started_at": ["2021-03-01 08:00"], "start_station_id": 1, "start_lat": 40, "start_lng": -74})
    for month, name in enumerate(["a.csv.zip", "b.csv.gz", "skipped.csv"]):
        trips.assign(start_station_id=month).to_csv(tmp_path / name, index=False)
        Location.of(f"{store.bucket}/raw/{name}").write((tmp_path / name).read_bytes())
    assert distfuse.prepare(f"{store.bucket}/raw/*.csv.*", f"{store.bucket}/city")["stations"] == 2


@pytest.mark.parametrize("keys", ["none", "for another bucket"])
def test_a_public_bucket_opens_without_keys(store, monkeypatch, keys):
    make_city().write(f"{store.bucket}/city")
    client, bucket = boto3.client("s3"), store.bucket.removeprefix("s3://")
    for name in Location.of(store.bucket).files():
        client.put_object_acl(Bucket=bucket, Key=name, ACL="public-read")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY") if keys == "none" else ():
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    store.fault = lambda request: "HTTP_AUTHORIZATION" in request and (403, "AccessDenied", "")
    assert distfuse.describe(f"{store.bucket}/city")["stations"] == 6
    with pytest.raises(InputError, match="no AWS credentials" if keys == "none" else "refused access"):
        distfuse.simulate(f"{store.bucket}/other", stations=2)


def test_expired_keys_are_called_that(store):
    store.fault = lambda request: (
        (400, "ExpiredToken", "") if "HTTP_AUTHORIZATION" in request else (403, "AccessDenied", "")
    )
    file = Location.of(f"{store.bucket}/file")
    for act in (file.is_file, file.read, file.files, lambda: file.write(b"x")):
        with pytest.raises(InputError, match="temporary AWS keys have expired"):
            act()


def test_no_checksum_is_sent_that_a_store_may_reject(store):
    def unknown_header(request):
        return any("CHECKSUM" in name or "TRAILER" in name for name in request) and (400, "InvalidArgument", "")

    store.fault = unknown_header
    distfuse.simulate(f"{store.bucket}/plain", stations=2, days=2, status=False)
    assert distfuse.describe(f"{store.bucket}/plain")["stations"] == 2


@pytest.mark.parametrize(
    ("address", "remedy"), [("gs://bucket/city", "HMAC key"), ("az://container/city", "blobfuse2")]
)
def test_other_clouds_get_a_remedy(address, remedy):
    with pytest.raises(distfuse.InputError, match=remedy):
        distfuse.describe(address)


def test_a_conflict_of_conditional_puts_is_tried_again(store):
    conflicts = iter([True, False] * 9)

    def in_conflict(request):
        is_conditional = "HTTP_IF_MATCH" in request or "HTTP_IF_NONE_MATCH" in request
        is_put = request["REQUEST_METHOD"] == "PUT"
        return is_put and is_conditional and next(conflicts) and (409, "ConditionalRequestConflict", "")

    store.fault = in_conflict
    assert s3.put_if(lock := f"{store.bucket}/lock", b"first", None)
    assert s3.put_if(lock, b"second", s3.etag_of(lock))
    assert Location.of(lock).read() == b"second"


@pytest.mark.parametrize("answer", [(412, "PreconditionFailed", ""), (400, "InvalidArgument", "")])
def test_a_store_that_refuses_a_quoted_etag_is_written_and_still_guards(store, answer):
    def like_ceph(request):
        if request["REQUEST_METHOD"] != "PUT" or "HTTP_IF_MATCH" not in request:
            return None
        if '"' in request["HTTP_IF_MATCH"]:
            return answer
        request["HTTP_IF_MATCH"] = f'"{request["HTTP_IF_MATCH"]}"'  # as moto wants it
        return None

    store.fault = like_ceph
    make_city().write(f"{store.bucket}/city")
    assert distfuse.describe(f"{store.bucket}/city")["stations"] == 6
    s3.put_if(lock := f"{store.bucket}/lock", b"first", None)
    first = s3.etag_of(lock)
    assert s3.put_if(lock, b"second", first) and not s3.put_if(lock, b"third", first)


def test_a_file_that_is_replaced_while_it_is_read_is_one_version(store):
    town = make_town(days=2, stations=3)
    file = Location.of(f"{store.bucket}/status.parquet")
    ends = itertools.count(1000)

    def replace_it(request):
        if request["REQUEST_METHOD"] == "GET" and request["PATH_INFO"].endswith("/status.parquet"):
            file.write(town.status.sort_values("time")[: next(ends)].to_parquet(index=False))

    file.write(town.status[:500].to_parquet())
    store.fault = replace_it
    assert distfuse.prepare(None, status=file.uri, dry_run=True)["status"]["reports_read"] >= 1000
