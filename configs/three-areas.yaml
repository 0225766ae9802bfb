# Three zones joined by tie lines, over a winter day. The figures are made up for this example.
name: Three areas
unit: MW
network:
  nodes:
    - id: north
      demand: 2450
      units:
        - {capacity: 412.5, outage_rate: 0.06, count: 2}
        - {capacity: 187.3, outage_rate: 0.04, count: 6}
        - {capacity: 96.4, outage_rate: 0.02, count: 8}
        - {capacity: 41.7, outage_rate: 0.09, count: 5}
        - {capacity: 600, profile: wind}
    - id: centre
      demand: 4100
      units:
        - {capacity: {0: 0.05, 640: 0.07, 905.2: 0.88}, count: 2}   # can run derated
        - {capacity: 348.6, outage_rate: 0.07, count: 5}
        - {capacity: 152.9, outage_rate: 0.05, count: 7}
        - {capacity: 58.1, outage_rate: 0.1, count: 9}
    - id: south
      demand: 1800
      units:
        - {capacity: 295.4, outage_rate: 0.08, count: 3}
        - {capacity: 121.8, outage_rate: 0.05, count: 7}
        - {capacity: 35.2, outage_rate: 0.03, count: 10}
        - {capacity: 350, outage_rate: 0.02, profile: sun}
  lines:
    - {from: north, to: centre, capacity: 700, outage_rate: 0.005}
    - {from: centre, to: south, capacity: 450, reverse_capacity: 300}
    - {from: north, to: south, capacity: 120}
load_profile:
  step_hours: 2
  series:
    factor: [0.66, 0.61, 0.62, 0.8, 0.95, 0.96, 0.94, 0.93, 0.99, 1, 0.92, 0.76]
    wind: [0.52, 0.47, 0.41, 0.33, 0.28, 0.21, 0.17, 0.12, 0.09, 0.14, 0.26, 0.38]
    sun: [0, 0, 0, 0.05, 0.34, 0.61, 0.58, 0.27, 0.02, 0, 0, 0]
