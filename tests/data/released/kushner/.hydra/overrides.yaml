[model=duffing_holmes, scheme=gciml, correction=kushner, t_end=0.2, ensemble=150,
  store.paths=3, store.points=6, plots=false, out=kushner]
