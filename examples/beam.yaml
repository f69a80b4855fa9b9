description: A stiffening beam in a random load. beam.csv is simulated, with k=4, c=0.3, e=1, sigma=1, s=0.05
parameters: {k: 10, c: 1, e: 0.3, sigma: 0.5, s: 0.1}   # guesses
states: {x: normal(0, 1), v: normal(0, 2)}
drift: {x: v, v: -c*v - k*x - e*x^3}
diffusion: {W: {v: sigma}}
measurements: {deflection: normal(x, s)}
observables: {exceeds: ever(abs(x) > 1.5)}
