"""The benchmark. Each contender runs in a process of its own, one after the other."""
