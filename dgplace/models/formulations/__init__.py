"""The algebra of the network, in six balanced forms and three for three-phase feeders."""
