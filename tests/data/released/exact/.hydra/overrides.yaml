[model=geometric_brownian, scheme=iml, reference=exact, ensemble=150, store.paths=3,
  store.points=6, plots=false, out=exact]
