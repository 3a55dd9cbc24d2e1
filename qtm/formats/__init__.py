"""Users' tables in, records out, the notation of the command, and safe files."""
