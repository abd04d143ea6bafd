"""Grids and shapes, cut into one tile's volumes, links and patches."""
