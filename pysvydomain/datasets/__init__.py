"""Example data: California's schools, NHANES, EU-SILC, Sweden's municipalities and Iowa's corn."""

from pysvydomain.datasets._loading import describe, load, names

__all__ = ["describe", "load", "names"]
