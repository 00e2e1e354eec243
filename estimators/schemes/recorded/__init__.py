"""Running recorded arrivals through a model, in their order.

`trace` reads the arrivals and what each brings, and says what a family hands back. `line` is the queue that the single
server and several servers share. Any other family's part is its `replay.py`.
"""
