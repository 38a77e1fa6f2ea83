"""Writing a file whole or not at all."""

import os
import reprlib
import shutil
import stat
import uuid
from pathlib import Path

from crstats._errors import InputError


def as_path(path: str | os.PathLike[str]) -> Path:
    try:
        if "\0" not in os.fspath(path):
            return Path(path).expanduser()
    except (TypeError, RuntimeError):  # the second for a ~name that is nobody's
        pass
    raise InputError(f"path={reprlib.repr(path)} must be the name of a file, as text or a pathlib.Path.")


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Renaming needs only the folder's permission, so it would replace what cannot be written."""
    target = as_path(path)
    try:
        mode = target.stat().st_mode
    except OSError:
        return  # nothing is there, or writing will name the cause
    if not stat.S_ISREG(mode):
        raise _cannot_write(path, "it is a directory" if stat.S_ISDIR(mode) else "it is not an ordinary file")
    # An administrator has access to everything, so the permission bit counts as well.
    if not (mode & stat.S_IWUSR and os.access(target, os.W_OK)):
        raise _cannot_write(path, "it is read-only, and was left as it is")


def write_atomically(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write beside the target and rename, so that a failure leaves an earlier file as it was."""
    check_replaceable(path)
    target = Path(os.path.realpath(as_path(path)))
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _cannot_write(path, error.strerror) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()
    return as_path(path)


def _cannot_write(path: str | os.PathLike[str], reason: str | None) -> InputError:
    return InputError(f"Cannot write {os.fspath(path)!r}: {reason}. Choose another path.")
