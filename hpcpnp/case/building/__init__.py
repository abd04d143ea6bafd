"""From the validated keys of a case to its records, with every check that needs no mesh."""
