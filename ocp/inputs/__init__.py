"""What users give, checked and converted once: numbers, names, lists and operators."""
