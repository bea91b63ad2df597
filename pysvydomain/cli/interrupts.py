"""Where the process starts, so that Ctrl-C ends it quietly at any moment.

Nothing heavy is imported here: loading the libraries takes most of a short run.
"""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

INTERRUPTED = 130


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return the exit status."""
    # A job that a shell starts in the background is to ignore Ctrl-C.
    if words is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        return _as_process()
    from pysvydomain.cli.app import run_words

    try:
        return run_words(sys.argv[1:] if words is None else words)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _as_process() -> int:
    signal.signal(signal.SIGINT, _stop)
    from pysvydomain.cli.app import run_words
    from pysvydomain.cli.parsing import flag_name
    from pysvydomain.cli.streams import keep_stderr_from_workers

    if "--n-jobs" in map(flag_name, sys.argv):
        keep_stderr_from_workers()
    status = run_words(sys.argv[1:])
    # The work is done, and Python restores the default handler while it shuts down.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return status


def _stop(*_: object) -> None:
    """End here. Libraries turn a KeyboardInterrupt into other errors, print it or swallow it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for draft in getattr(sys.modules.get("pysvydomain.report.saving"), "unfinished", ()):
            with suppress(OSError):
                os.unlink(draft)
        # A progress bar hides the cursor.
        cursor = b"\x1b[?25h\n" if sys.stderr.isatty() else b""
        os.write(sys.stderr.fileno(), cursor + b"Interrupted.\n")
        for worker in getattr(sys.modules.get("multiprocessing"), "active_children", list)():
            worker.terminate()
    finally:
        os._exit(INTERRUPTED)
