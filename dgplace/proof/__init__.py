"""The lower bound, and the search over sites that closes it. See docs/proof.md."""

from dgplace.proof.proving import Proof, prove

__all__ = ["Proof", "prove"]
