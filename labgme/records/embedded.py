"""One call that stores the result of a `Certifier` which runs inside the lab's own loop."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

from labgme.errors import RunFault

if TYPE_CHECKING:
    from labgme.certifier import Certifier


def save(
    certifier: Certifier,
    db: str | os.PathLike[str] | None = None,
    *,
    sample: str | None = None,
    operator: str | None = None,
    tags: Mapping[str, str] | None = None,
) -> str:
    """Store what `certifier` has found as a finished run, and return the run's id.

    If the database is out of reach, the record waits in a local file and a `RuntimeWarning` names that file. If that
    cannot be written either, it raises `RunFault`.

    Args:
        certifier: The certifier, which can go on afterwards.
        db: A URL or a file. Without it, `LABGME_DB`, else `labgme.sqlite`.
        sample: The sample's name, to find the run by.
        operator: Who took the shots.
        tags: Further names and values to find the run by.
    """
    from labgme.records.record import RunHeader
    from labgme.records.recorder import Recorder

    status, trace, state = certifier.status, certifier.trace, certifier.state()
    header = RunHeader(
        target=certifier.target.to_json(),
        settings={"analysis": certifier.settings.model_dump(mode="json")},
        source={"kind": "embedded"},
        calibration=certifier.calibration.to_json() if certifier.calibration else None,
        sample=sample,
        operator=operator,
        tags=tags or {},
    )
    recorder = Recorder.start(db, header)
    ending = {"detail": "saved from a Certifier"}
    troubles = recorder.finish(status, trace, state, status.stop_reason or "exhausted", ending)
    if recorder.lost:
        raise RunFault(recorder.lost)
    for warning in troubles:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return recorder.run_id
