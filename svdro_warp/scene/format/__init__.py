"""The keys of a scene file, and their validation."""
