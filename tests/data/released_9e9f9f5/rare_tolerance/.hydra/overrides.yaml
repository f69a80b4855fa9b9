[model=drifting.yaml, tolerance=20%, targets=failed, store.paths=3, store.points=6,
  plots=false, out=rare_tolerance]
