description: >-
  The cost of the four deficit tranches, which sets how carefully water is kept. Benefits still use prices capped
  at $682/MWh, so the first tranche never falls below that.
variants:
  as published: {}
  cheaper deep cuts:
    deficit:
      - {share: 0.05, cost_per_mwh: 682}
      - {share: 0.05, cost_per_mwh: 796}
      - {share: 0.05, cost_per_mwh: 1137}
      - {cost_per_mwh: 5687}
  doubled:
    deficit:
      - {share: 0.05, cost_per_mwh: 1364}
      - {share: 0.05, cost_per_mwh: 1820}
      - {share: 0.05, cost_per_mwh: 4550}
      - {cost_per_mwh: 22748}
