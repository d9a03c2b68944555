"""The `prida` command."""
