"""The example of docs/python.md, on a real PostgreSQL server."""

import re

import pytest
from adbc_driver_postgresql import dbapi

from tests.processes import ROOT
from tests.servers import postgres_server

ROWS = 5000


@pytest.fixture
def postgres():
    with postgres_server() as url:
        yield url


def test_the_documented_query_is_clustered(postgres, monkeypatch):
    with dbapi.connect(postgres, autocommit=True) as connection, connection.cursor() as cursor:
        cursor.execute(
            "CREATE TABLE customers AS SELECT n AS customer_id, "
            "(n % 3 * 500 + n % 17 + 0.25)::numeric(8, 2) AS spend, n % 3 * 40 + n % 5 AS visits "
            f"FROM generate_series(1, {ROWS}) AS n"
        )
    monkeypatch.setenv("DATABASE_URL", postgres)
    section = (ROOT / "docs/python.md").read_text().partition("## Databases")[2]
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], names := {})
    result = names["result"]
    labels = result.labels()
    assert result.metrics["features"] == ["spend", "visits"]
    assert sorted(labels.customer_id) == list(range(1, ROWS + 1))
    groups = set(zip(labels.customer_id % 3, labels.cluster, strict=True))
    assert len(groups) == labels.cluster.nunique() == 3
