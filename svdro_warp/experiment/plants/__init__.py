"""The worlds that a trial can control."""
