"""What every family of models is built from: checked fields, models, events, methods and results."""
