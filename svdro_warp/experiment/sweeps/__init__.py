"""Many trials of one scene, in parallel and resumable."""
