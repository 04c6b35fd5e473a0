"""What a problem is: system, controls, quantities, costs and constraints."""
