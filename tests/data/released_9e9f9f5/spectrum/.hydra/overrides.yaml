[model=buoy, t_end=10, ensemble=150, store.paths=3, store.points=6, plots=false, out=spectrum]
