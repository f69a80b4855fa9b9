[model=duffing_van_der_pol, adapt=true, t_end=2, ensemble=150, store.paths=3, store.points=6,
  plots=false, out=adapt]
