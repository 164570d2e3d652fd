"""Puts the stages together: the pipeline, its result, and the command line."""
