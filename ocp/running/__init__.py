"""What every solver shares while it runs: history, signals, checkpoints, several starts."""
