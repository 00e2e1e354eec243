"""Running recorded arrivals through a model: the `verb`, its `result`, and the `blocks` that give its error."""
