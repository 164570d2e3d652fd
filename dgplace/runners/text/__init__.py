"""Results as text for people, and as tables for spreadsheets and papers."""
