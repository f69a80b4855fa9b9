description: Noisy phase oscillators on a ring, each pulled towards its neighbours (Kuramoto)
parameters:
  n: 100
  reach: 3                  # neighbours on either side
  K: 2                      # strength of the coupling
  sigma: 0.3
  w[i]: normal(0, 0.2)      # each one's own frequency
indices: {i: 1..n, j: -reach..reach}
states: {theta[i]: "normal(0, 0.5)"}
drift:
  theta[i]: w[i] + K*mean(sin(theta[mod(i + j - 1, n) + 1] - theta[i]) for j if j != 0)
diffusion:
  W[i]: {theta[i]: sigma}
observables:
  order: sqrt(mean(cos(theta[i]) for i)^2 + mean(sin(theta[i]) for i)^2)
dt: 0.1
t_end: 20
