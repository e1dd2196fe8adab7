"""What units and setups are made from, and what their hooks are given."""
