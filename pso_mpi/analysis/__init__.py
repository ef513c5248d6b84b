"""What can be concluded from evaluations: how sure a fit is, and how a design bears its tolerances."""
