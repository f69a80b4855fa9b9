[model=delayed_feedback, t_end=5, ensemble=150, store.paths=3, store.points=6, plots=false,
  out=delay]
