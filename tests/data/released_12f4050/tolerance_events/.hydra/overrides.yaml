[model=store.yaml, tolerance=10%, targets=stored, store.paths=3, store.points=6, plots=false,
  out=tolerance_events]
