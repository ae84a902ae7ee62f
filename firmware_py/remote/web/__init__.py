"""The dashboard, its JSON API and its metrics: a process of its own, which control never waits for."""
