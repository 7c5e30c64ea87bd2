import pandas as pd
import pytest

import distfuse


@pytest.fixture
def prepared(tmp_path):
    """Write files from their text or bytes, prepare them, and return the account and the non-zero counts."""

    def prepare(trips, **options):
        def written(name, content):
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
            return tmp_path / name

        files = [
            written(name, content)
            for name, content in (trips if isinstance(trips, dict) else {"trips.csv": trips}).items()
        ]
        if "stations" in options:
            options["stations"] = written("stations.table", options["stations"])
        if "covariates" in options:
            options["covariates"] = [written(f"weather{n}.csv", text) for n, text in enumerate(options["covariates"])]
        account = distfuse.prepare(files, tmp_path / "out", **options)
        counts = pd.read_parquet(tmp_path / "out/counts")
        assert account["trips_read"] == account["trips_counted"] + sum(account["dropped"].values())
        assert account["trips_counted"] == counts["count"].sum() or options.get("append")
        return account, {(row[0], f"{row[1]:%m-%d %H}"): row[2] for row in counts.query("count > 0").to_numpy()}

    return prepare


@pytest.fixture
def written(tmp_path):
    return lambda name: pd.read_parquet(tmp_path / "out" / name)
