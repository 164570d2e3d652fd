"""Checks a certificate against a feeder, in plain Python that shares no code with the search.

It reads a `Feeder` and nothing else of dgplace. docs/proof.md derives the bound that it recomputes.
"""

from dgplace.checker.verification import Verification, verify_certificate

__all__ = ["Verification", "verify_certificate"]
