"""Hand shards to other processes, on this machine or on a cluster, and learn how each ended."""
