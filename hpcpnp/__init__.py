"""Electrodiffusion of ions in and around cells."""

__version__ = "0.1.0"
