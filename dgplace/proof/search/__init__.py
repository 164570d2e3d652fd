"""Branch and bound over the sites."""
