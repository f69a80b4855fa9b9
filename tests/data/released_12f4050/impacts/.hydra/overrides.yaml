[model=vibro_impact, t_end=5, ensemble=150, store.paths=3, store.points=6, plots=false,
  out=impacts]
