"""The equations: their residual and Jacobian on one tile. `system` puts the terms together."""
