"""The report of a fit."""

from ._report import report, write_report
from ._subject import Subject

__all__ = ["Subject", "report", "write_report"]
