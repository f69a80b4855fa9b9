states: {x: 0}
drift: {x: -x}
diffusion: {W: {x: 1}}
observables: {passed: ever(x > 1), highest: peak(x)}
dt: 0.1
t_end: 2
