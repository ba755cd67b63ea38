"""What an image holds, and the signs that it is not what the user thinks."""
