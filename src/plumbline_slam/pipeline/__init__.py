"""Messages, the stage protocol, their wiring and the offline runner."""
