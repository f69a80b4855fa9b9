[model=drifting.yaml, rare=failed, replicas=32, ensemble=150, store.paths=3, store.points=6,
  plots=false, out=rare]
