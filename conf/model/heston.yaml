description: Heston's asset price with a random variance, and a call option on it
parameters:
  r: 0                # interest rate
  kappa: 3            # the variance's rate of return to theta
  theta: 0.06
  xi: 0.4             # the variance's own volatility
  rho: -0.6
  strike: 1
states: {S: 1, V: 0.05}
drift: {S: r*S, V: kappa*(theta - V)}
diffusion:
  W1: {S: sqrt(V)*S}
  W2: {V: xi*sqrt(V)}
correlation: {W1: {W2: rho}}
bounds: {V: [0, inf]}
observables:
  call: exp(-r*t)*max(S - strike, 0)
dt: 1/32
t_end: 1
