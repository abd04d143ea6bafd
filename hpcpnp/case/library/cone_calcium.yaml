# The cone's calcium channel in the triad model of Gardner, Jones, Baer and Crook (2015). Needs Ca.
channels:
  calcium:
    parameters: {g: 2.2 nS, half: 5 mV, slope: 3 mV}
    area: 2 um^2   # 20 sites of 0.1 um^2
    open: 1 / (1 + exp((half - v) / slope))
    ions:
      Ca: {conductance: g, reversal: 50 mV}
