parameters: {inflow: "normal(-0.2, 0.1)"}
states: {level: 1}
drift: {level: inflow - 0.1*level}
diffusion: {W: {level: 0.3}}
walls: {level: [0, inf]}
events:
  storm: {rate: 0.5, set: {level: level + exponential(0.4)}}
  overflow: {when: level > 2, stop: true}
observables:
  failed: count(overflow)
  lifetime: first(level > 2)
  stored: integral(level)
dt: 0.1
t_end: 4
