"""The keys of a case file. The reference and the JSON Schema for editors are made from these classes."""
