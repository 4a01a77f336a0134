"""The service's speed, as ratios to a bare FastAPI route measured in the same run."""
