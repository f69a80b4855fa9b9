"""sensitivity=true: the shares of an observable's variance, from runs that swap some draws."""
