import sys

import deltalake
import pyarrow as pa
import pytest

from clustering.errors import InputError
from clustering.inputs.lakes.libraries import import_extra, storage_options


@pytest.mark.parametrize(("extra", "library"), [("delta", "deltalake"), ("iceberg", "pyiceberg")])
def test_a_missing_extra_gives_the_install_command(extra, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"sales: .* pip install 'clustering-flows\[{extra}\]'"):
        import_extra(extra, "sales")


def test_deltalake_writes_where_fsspec_reads(bucket, s3_url, tmp_path):
    table = bucket / "options"
    options = storage_options(table)
    assert options["aws_endpoint_url"] == s3_url
    deltalake.write_deltalake(str(table), pa.table({"x": [1]}), storage_options=options)
    assert (table / "_delta_log" / f"{0:020}.json").is_file()
    assert storage_options(tmp_path) == {}
