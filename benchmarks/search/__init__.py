"""The search beside its peers."""
