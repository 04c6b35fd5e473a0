"""Direct shooting: a search from several starts, on compiled propagators and their adjoints."""
