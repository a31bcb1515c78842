"""Loads the optional libraries for lake tables, and lets deltalake reach what fsspec reaches."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from clustering.errors import InputError
from clustering.storage import address, file_system

_LIBRARIES = {"delta": "deltalake", "iceberg": "pyiceberg"}


def import_extra(extra: str, table: object) -> ModuleType:
    """Import the library of the extra `delta` or `iceberg`, which `table` needs."""
    with needing(extra, table):
        return importlib.import_module(_LIBRARIES[extra])


@contextmanager
def needing(extra: str, table: object) -> Iterator[None]:
    """Around imports: explain a failure by the missing `extra`."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{address(table)}: {extra.title()} tables need the package {error.name}. "
            f"Install it with: pip install 'clustering-flows[{extra}]'"
        ) from error


def storage_options(table: Path) -> dict[str, str]:
    """Return deltalake's options for a table on S3: fsspec's endpoint, region and credentials.

    Left alone, deltalake has its own rules for finding them, and could use another account.
    """
    if not str(table).startswith(("s3://", "s3a://")):
        return {}
    from fsspec.asyn import sync

    system, name = file_system(table)
    bucket, _, prefix = name.partition("/")
    # Unlike fsspec, deltalake follows no redirect to the bucket's region. A listing names it.
    answer = system.call_s3("list_objects_v2", Bucket=bucket, Prefix=f"{prefix}/", MaxKeys=1)
    headers, client = answer["ResponseMetadata"]["HTTPHeaders"], system.s3.meta
    options = {"aws_region": headers.get("x-amz-bucket-region", client.region_name)}
    endpoint = urlsplit(client.endpoint_url)
    if not endpoint.netloc.endswith(".amazonaws.com") or ".vpce." in endpoint.netloc:
        options["aws_endpoint_url"] = client.endpoint_url
        options["aws_allow_http"] = str(endpoint.scheme == "http").lower()
    if system.anon:
        return options | {"aws_skip_signature": "true"}
    return {**options, **sync(system.loop, _credentials, system)}


async def _credentials(system: Any) -> dict[str, str]:
    given = system.client_kwargs
    key, secret, token = (
        system.key or given.get("aws_access_key_id"),
        system.secret or given.get("aws_secret_access_key"),
        system.token or given.get("aws_session_token"),
    )
    if not key:
        found = await (await system.session.get_credentials()).get_frozen_credentials()
        key, secret, token = found.access_key, found.secret_key, found.token
    options = {"aws_access_key_id": key, "aws_secret_access_key": secret}
    return options | ({"aws_session_token": token} if token else {})
