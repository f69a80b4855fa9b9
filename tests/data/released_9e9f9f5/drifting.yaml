parameters: {b: 4.5, m: 0.2}
states: {x: 0}
drift: {x: m - 0.2*x}
diffusion: {W: {x: 1}}
observables: {failed: ever(abs(x) > b), size: x^2 + 1}
dt: 0.125
t_end: 1
