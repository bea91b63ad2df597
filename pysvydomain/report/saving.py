"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from pysvydomain.errors import SurveyError

FilePath = str | os.PathLike[str]
# The drafts being written, for a process that has to end at once.
unfinished: set[Path] = set()


def destination(path: FilePath) -> Path:
    """Check where a file is to go, before the work of making it."""
    if not isinstance(path, str | os.PathLike):
        raise SurveyError(f"path= must be the name of a file, not {type(path).__name__}.")
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if os.path.exists(target) and not target.is_file():
        raise SurveyError(f"{os.fspath(path)!r} is a folder or a device. Name a file to write.")
    if not os.path.isdir(target.parent):
        raise SurveyError(f"The folder of {os.fspath(path)!r} does not exist. Create it first.")
    return target


def write_atomically(target: Path, content: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves an old file as it was."""
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    unfinished.add(draft)
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise SurveyError(
            f"Can't write {str(target)!r}: {error.strerror or error}. Close the file if it is "
            "open, or choose another place."
        ) from error
    finally:
        if os.path.exists(draft):
            draft.unlink()
        unfinished.discard(draft)
