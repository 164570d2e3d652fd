"""One reader for each file format. Each gives a `Draft` of the feeder."""
