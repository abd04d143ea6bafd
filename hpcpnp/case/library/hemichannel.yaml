# The horizontal cell's hemichannel in the triad model of Gardner, Jones, Baer and Crook (2015).
# Needs Ca, Na and K.
channels:
  hemichannel:
    area: 2 um^2   # 20 sites of 0.1 um^2
    ions:
      Ca: {conductance: 1.5 nS, reversal: 50 mV}
      Na: {conductance: 1.5 nS, reversal: 50 mV}
      K: {conductance: 2.5 nS, reversal: -60 mV}
