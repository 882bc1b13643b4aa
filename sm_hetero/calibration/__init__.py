"""Reading a fitted curve backwards: from a response to the value that gave it."""
