"""The lower bound of one node: its prices, and what they prove."""
