[model=drifting.yaml, slopes=m, ensemble=150, store.paths=3, store.points=6, plots=false,
  out=slopes]
