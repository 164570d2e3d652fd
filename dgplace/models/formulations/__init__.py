"""The algebra of the network, in six forms."""
