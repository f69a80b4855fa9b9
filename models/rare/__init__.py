"""What subset simulation needs to know of an observable, from its expression alone."""
