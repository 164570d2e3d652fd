"""Checks a certificate against a feeder, and shares no code with the search.

It reads a `Feeder` and nothing else of dgplace. docs/proof.md and docs/second-bound.md derive the
bounds that it recomputes.
"""

from dgplace.checker.verification import Verification, verify_certificate

__all__ = ["Verification", "verify_certificate"]
