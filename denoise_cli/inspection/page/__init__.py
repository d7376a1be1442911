"""The page of `--html`: each file's snapshot, the choice of those that fit, and the markup."""
