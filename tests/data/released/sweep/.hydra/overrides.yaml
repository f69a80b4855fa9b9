[-m, model=shaken.yaml, 'scheme=ml,gceml', 'dt=0.1,0.05', ensemble=150, store.paths=3,
  store.points=6, plots=false, out=sweep]
