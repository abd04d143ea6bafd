"""The scheme of the triad thesis: Poisson's equation, then each species, then the membranes."""
