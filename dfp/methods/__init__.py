"""The methods: where each applies, and its shard, merge and finish steps."""
