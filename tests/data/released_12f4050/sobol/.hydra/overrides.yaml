[model=passage.yaml, sampling=sobol, correction=parabolic, ensemble=128, store.paths=3,
  store.points=6, plots=false, out=sobol]
