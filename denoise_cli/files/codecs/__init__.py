"""One module or folder a format. `table` registers them, and `contract` says what each provides."""
