"""Profiles of load and output: their columns, their times, and the join of two files."""
