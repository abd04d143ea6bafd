"""A tile's share of a graph of volumes, and the exchange of values with its neighbours."""

from hpcpnp.halo.exchange import Halo
from hpcpnp.halo.graph import Graph, arrange

__all__ = ["Graph", "Halo", "arrange"]
