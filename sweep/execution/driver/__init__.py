"""What the command does: it finds what is left, feeds the cluster, and tells the user."""
