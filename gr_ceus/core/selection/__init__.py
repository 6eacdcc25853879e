"""Who is served: the scores of the selection rules, and the searches over sets of users."""
