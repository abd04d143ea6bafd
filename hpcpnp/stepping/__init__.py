"""Solving the equations: Newton's method, steady states and time steps."""
