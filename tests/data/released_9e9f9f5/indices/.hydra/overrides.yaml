[model=shear_building, t_end=1, ensemble=150, store.paths=3, store.points=6, plots=false,
  out=indices]
