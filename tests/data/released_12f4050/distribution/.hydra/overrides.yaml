[model=duffing_van_der_pol, t_end=4, ensemble=150, measure.distribution=true, measure.covariance=true,
  measure.spectrum=true, store.paths=3, store.points=33, plots=false, out=distribution]
