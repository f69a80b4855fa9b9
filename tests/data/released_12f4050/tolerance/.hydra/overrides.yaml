[model=passage.yaml, tolerance=5%, store.paths=3, store.points=6, plots=false, out=tolerance]
