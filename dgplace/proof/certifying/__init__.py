"""Grows the tree of a proof again, and writes it down for the checker."""
