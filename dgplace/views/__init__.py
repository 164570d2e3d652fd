"""Results as text, HTML and pandas tables."""
