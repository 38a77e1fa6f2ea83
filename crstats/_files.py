"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from crstats._errors import InputError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write beside the target and rename, so that a failure leaves an earlier file as it was."""
    target = Path(path).expanduser().resolve()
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
        raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror}. Choose another path.") from None
    finally:
        if draft.exists():
            draft.unlink()
    return Path(path).expanduser()
