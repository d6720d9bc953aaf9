"""Where a fault began, given when: the models and the ranking of incidents, on stored rows."""
