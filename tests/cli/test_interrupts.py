"""Ctrl-C, sent by the process to itself at moments that a test can name."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import os, signal, sys

signal.signal(signal.SIGINT, signal.default_int_handler)
event, subject = sys.argv[1:3]
del sys.argv[1:3]


def interrupt(name, arguments):
    if name == event and str(arguments[0]).endswith(subject):
        signal.raise_signal(signal.SIGINT)


sys.addaudithook(interrupt)
from pysvydomain.cli import main

status = main()
signal.raise_signal(signal.SIGINT)
sys.exit(status)
"""


@pytest.mark.parametrize(
    ("event", "subject", "status"),
    [("import", "numpy", 130), ("os.rename", ".tmp", 130), ("none: after the work", "", 0)],
)
def test_an_interrupt_leaves_no_traceback_and_no_draft(
    example_folder, tmp_path, event, subject, status
):
    words = ["mean", "api00", "--weights", "pw", "--data", example_folder / "apistrat.csv"]
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, event, subject, *words, "--out", tmp_path / "out.csv"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (status, "Interrupted.\n" if status else "")
    assert os.listdir(tmp_path) == ([] if status else ["out.csv"])
