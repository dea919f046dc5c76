"""One small file a command: parse, call the library, print. Private."""
