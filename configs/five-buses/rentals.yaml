# FTR rentals on the same made-up grid. The prices are illustrative.
#   tpm-sim rentals configs/five-buses --out out/rentals
hubs:
  - {hub: Lake, bus: Lake}
  - {hub: Steam, bus: Steam}
  - {hub: City, branch: City T1, end: from}

patterns:
  - {pattern: Lake to City, hub: Lake, injection_mw: 300}
  - {pattern: Lake to City, hub: City, injection_mw: -300}
  - {pattern: City to Lake, hub: City, injection_mw: 150}
  - {pattern: City to Lake, hub: Lake, injection_mw: -150}
  - {pattern: Steam to City, hub: Steam, injection_mw: 240}
  - {pattern: Steam to City, hub: City, injection_mw: -240}

reactances: reactances.csv
loss_blocks: loss_blocks.csv

constraint_weights:
  - {constraint: City import, branch: Port-City, weight: 1}
  - {constraint: City import, branch: Steam-City, weight: 1}
