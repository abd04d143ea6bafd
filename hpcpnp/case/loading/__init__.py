"""Everything that reads a file, so that one rank can load a case and the others need only build it."""
