"""One reader for each kind of log that holds a learning curve."""
