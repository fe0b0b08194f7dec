"""ZeroMQ: its sockets and message formats, source, sink, sender and replay outlet."""
