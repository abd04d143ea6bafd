import sys

from hpcpnp.cli import main

sys.exit(main())
