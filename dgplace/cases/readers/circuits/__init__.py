"""From any reader's conductors and admittances to a three-phase feeder."""
