"""What is returned, summarised and stored."""
