"""Initial states, from functions, arrays and files."""
