"""The softest modes of a tangent, which tell whether an equilibrium is stable."""
