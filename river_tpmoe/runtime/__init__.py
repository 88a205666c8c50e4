"""What the model runs on: compilation, the process pool, locks, atomic files and progress."""
