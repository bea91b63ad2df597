"""The command line."""

from pysvydomain.cli.interrupts import main

__all__ = ["main"]
