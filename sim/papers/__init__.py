"""The five papers' figures and claims. Each module's `reproduce(report)` adds its own."""

PAPERS = ("yoo", "nejati", "sung", "pishvaie", "srihawan")
