"""Standard output and standard error, whose reader may have gone."""

import io
import os
import re
import sys
from typing import TextIO

from pysvydomain.errors import SurveyError


def show(content: str | bytes) -> None:
    """Write a text, or the bytes of a file, to standard output. A closed pipe is no error."""
    try:
        if isinstance(content, str):
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(errors="replace")
            print(content)
        else:
            # An unbuffered stream may take only a part.
            rest = memoryview(content)
            while rest:
                rest = rest[sys.stdout.buffer.write(rest) :]
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise SurveyError(f"The output can't be written: {error.strerror}.") from error


def tell(text: str) -> None:
    """Write to standard error, with no control character that the data may have brought along."""
    if sys.stderr is None:
        return
    shown = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)
    try:
        print(shown, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def keep_stderr_from_workers() -> None:
    """Ctrl-C reaches worker processes too, and each would print a traceback.

    Their errors still come back with their results.
    """
    if (shared := sys.stderr) is not None:
        own = os.dup(shared.fileno())
        sys.stderr = os.fdopen(own, "w", 1, shared.encoding, shared.errors, closefd=False)
        _discard(shared)


def _discard(stream: TextIO) -> None:
    """Keep Python from failing again when it flushes the stream at exit."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
