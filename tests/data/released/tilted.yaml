states: {x: 0}
drift: {x: -x}
diffusion: {W: {x: 1}}
observables: {far: x > 2, reached: ever(x > 2)}
tilt: {W: 2 + x/2}
dt: 0.1
t_end: 1
