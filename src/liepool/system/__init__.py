"""What every layer needs from the outside world: files, the machine, and a way to complain."""

VERSION = "0.4.0"
