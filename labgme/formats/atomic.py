"""Write a file so that a crash or a power cut leaves the old one or the new one, and nothing in between."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def completed(path: Path, draft: Path | None = None) -> Iterator[BinaryIO]:
    """A `draft` that replaces `path` when the block ends well, and is removed when it does not."""
    draft = draft or path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes, draft: Path | None = None) -> None:
    with completed(path, draft) as file:
        file.write(content)
