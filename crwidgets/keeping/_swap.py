"""Replacing a file only if it is still as expected, with no lock that a killed kernel could leave behind.

A writer makes its draft, deletes every other draft of the same file, checks the file, and renames. Of two that overlap,
one therefore loses its draft or finds the file changed. The same step clears away the drafts of killed kernels.
"""

import hashlib
import os
import random
import shutil
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import crstats as cr
from crstats._files import check_replaceable

_RETRIES = 8
_FIRST_PAUSE = 0.005


def swap(path: Path, content: bytes, may_replace: Callable[[Path], bool] = lambda _: False, mode: int = 0o666) -> bool:
    """Write atomically, unless something is there that `may_replace` does not release."""
    try:
        for attempt in range(_RETRIES if os.access(path.parent, os.W_OK) else 0):
            # Another writer took the draft, or Windows has the file open elsewhere.
            with suppress(FileNotFoundError, PermissionError):
                return _attempt(path, content, may_replace, mode)
            time.sleep(random.SystemRandom().uniform(0, _FIRST_PAUSE * 2**attempt))
        return _attempt(path, content, may_replace, mode)
    except OSError as error:
        raise cr.InputError(f"Cannot write {path.name} in {path.parent}: {error.strerror}.") from None


def _attempt(path: Path, content: bytes, may_replace: Callable[[Path], bool], mode: int) -> bool:
    target = Path(os.path.realpath(path)) if path.exists() else path
    prefix = f".{hashlib.sha256(os.fsencode(target.name.casefold())).hexdigest()[:12]}-"
    draft = target.with_name(f"{prefix}{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        for name in os.listdir(target.parent):
            if name.startswith(prefix) and name.endswith(".part") and name != draft.name:
                target.with_name(name).unlink(missing_ok=True)
        if os.path.lexists(target):
            if not (target.is_file() and may_replace(target)):
                return False
            check_replaceable(path)
            shutil.copymode(target, draft)
        draft.replace(target)
        return True
    finally:
        with suppress(OSError):
            draft.unlink()
