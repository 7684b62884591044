description: >-
  The cost of the four deficit tranches, which sets how carefully water is kept. Benefits still use prices capped
  at $600/MWh, so the first tranche never falls below that.
variants:
  as published: {}
  cheaper deep cuts:
    deficit:
      - {share: 0.05, cost_per_mwh: 600}
      - {share: 0.05, cost_per_mwh: 700}
      - {share: 0.05, cost_per_mwh: 1000}
      - {cost_per_mwh: 5000}
  doubled:
    deficit:
      - {share: 0.05, cost_per_mwh: 1200}
      - {share: 0.05, cost_per_mwh: 1600}
      - {share: 0.05, cost_per_mwh: 4000}
      - {cost_per_mwh: 20000}
