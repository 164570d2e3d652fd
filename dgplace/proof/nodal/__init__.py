"""The bound for any network: three phases, loops, and loads that depend on voltage."""
