"""How ranks share the work of a run."""
