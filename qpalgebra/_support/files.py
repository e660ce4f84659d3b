"""Atomic writes."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    # Only some users may give a file away, and some file systems have no permissions.
    for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(draft, owner, old.st_gid)
    with suppress(OSError):
        os.chmod(draft, stat.S_IMODE(old.st_mode))


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces ``path`` only once it is complete.

    It gets the permissions of the file that it replaces, before it holds anything.
    """
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        old = target.stat() if target.is_file() else None
        mode = 0o666 if old is None else 0o600
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as stream:
            if old is not None:
                _copy_permissions(old, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename != str(draft):
            raise
        # The user knows nothing of the draft.
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
