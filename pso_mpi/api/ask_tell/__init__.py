"""`Swarm`, for users who own the loop."""
