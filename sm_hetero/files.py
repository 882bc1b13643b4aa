"""Writing a file so that a failure leaves the old one as it was."""

from __future__ import annotations

import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], payload: bytes) -> None:
    """Write a new file beside the old, and put it in its place once it is whole."""
    path = Path(path)
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        path.write_bytes(payload)
        return
    target = Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        old = _status_if_writable(target)
        with draft.open("xb") as file:
            if old is not None:  # first, so that private data are never open to others
                with suppress(OSError, AttributeError):  # not every user or system may
                    os.chown(draft, -1, old.st_gid)
                    os.chown(draft, old.st_uid, -1)
                with suppress(OSError):  # some file systems have no permissions
                    draft.chmod(stat.S_IMODE(old.st_mode))
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:  # name the user's file, not the draft
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _status_if_writable(path: Path) -> os.stat_result | None:
    """Return a file's status, if it exists. Renaming over it would ignore that it is read-only."""
    try:
        os.close(os.open(path, os.O_WRONLY))
    except FileNotFoundError:
        return None
    return path.stat()
