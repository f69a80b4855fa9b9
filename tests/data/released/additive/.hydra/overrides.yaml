[model=shaken.yaml, seed=3, ensemble=150, store.paths=3, store.points=6, plots=false,
  out=additive]
