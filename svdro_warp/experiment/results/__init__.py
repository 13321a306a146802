"""What a trial leaves behind, in memory and on disk."""
