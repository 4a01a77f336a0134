"""What the tests that stop on wealth share: the threshold, and planning by simulation."""
