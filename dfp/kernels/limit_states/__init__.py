"""First passages and peaks of demands."""
