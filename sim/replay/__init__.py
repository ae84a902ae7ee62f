"""Run an estimator over a logged run."""
