"""The Processing provider: thin algorithms over the workflows, and the shipped models."""
