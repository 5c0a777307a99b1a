"""Places where one function runs on many arguments: here, in processes, or on an executor."""
