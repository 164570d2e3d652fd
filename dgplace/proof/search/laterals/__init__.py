"""A second search, for a stiff trunk with many laterals, where intervals need too many nodes.

A lateral meets the trunk only through the prices and the voltage at one bus. So each way to place
units in it is bounded once, and the trunk is searched alone. docs/proof.md has the derivation.
"""
