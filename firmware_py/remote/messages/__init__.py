"""The messenger: a process of its own, and the only one that imports Apprise."""
