"""`method="auto"`: a swarm, three kinds of help, and a conductor that shares the budget between them."""
