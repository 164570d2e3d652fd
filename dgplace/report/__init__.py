"""The HTML report: one file that works offline."""

from dgplace.report.page import save_report

__all__ = ["save_report"]
