"""Local paths and fsspec URLs behind one interface, pathlib's."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

from clustering.errors import InputError


def is_url(text: str) -> bool:
    return "://" in text


def holds_credentials(text: str) -> bool:
    # Azure's container@account is a place. Any other name before an @ may be a token.
    user = r"(?<!abfs)(?<!abfss)(?<!wasbs)://[^/]*@|://[^/]*:.*@"
    return is_url(text) and bool(re.search(rf"{user}|\?.*=", text))


def locate(text: str) -> Path:
    """A URL gives a `UPath`, which has the methods of a `Path`."""
    if not is_url(text):
        return Path(text)
    if text.startswith("file://"):
        return Path(text.removeprefix("file://"))
    from upath import UPath

    with reaching(text):
        # A process that lives on must see the files that have arrived since its last run.
        return cast(Path, UPath(text, use_listings_cache=False))


@contextmanager
def reaching(place: object) -> Iterator[None]:
    """Around the first use of a `place`: each store's library fails in exceptions of its own."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) or not is_url(str(place)):
            raise
        remedy = (
            "Install the package for this store; for S3, the extra clustering-flows[s3]."
            if isinstance(error, ImportError)
            else "Check the URL, and the credentials in the environment."
        )
        raise InputError(f"{place}: cannot be reached ({error}). {remedy}") from error
