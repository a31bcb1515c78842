"""Keeps a frame's rows and a URL's password out of the parameters that Prefect's server stores."""

import os
from collections.abc import Mapping
from typing import Any

from prefect import Flow

from clustering.job.files import is_safe_to_show
from clustering.job.frames import STORED_FRAME, is_frame
from clustering.job.keys import PATH_KEYS


class DiscreetFlow(Flow[..., Any]):
    """A `Job` hides these itself. But Prefect sends a dict of keys before the flow can check it."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return super().serialize_parameters({name: _shown(p) for name, p in parameters.items()})

    def with_options(self, **options: Any) -> "DiscreetFlow":
        flow: Any = super().with_options(**options)
        flow.__class__ = DiscreetFlow  # Prefect makes a plain Flow
        return flow  # type: ignore[no-any-return]


def _shown(value: Any) -> Any:
    if is_frame(value):
        return STORED_FRAME
    if isinstance(value, Mapping):
        return {key: (_place if key in PATH_KEYS else _shown)(each) for key, each in value.items()}
    return value


def _place(value: Any) -> Any:
    if not is_safe_to_show(value):
        return STORED_FRAME if is_frame(value) else "<hidden>"
    return os.fspath(value) if isinstance(value, os.PathLike) else value
