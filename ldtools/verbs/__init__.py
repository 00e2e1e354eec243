"""The questions that can be asked of any event. Each chooses one of its family's methods and runs it."""
