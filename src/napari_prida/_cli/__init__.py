"""The `prida` command: one module for each verb."""
