"""The feeder as users describe it, and what makes one valid."""
