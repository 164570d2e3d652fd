"""The best sizes at one site set."""
