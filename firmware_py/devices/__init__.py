"""The drivers behind the loop's `Io`, and the process that stops the pumps."""
