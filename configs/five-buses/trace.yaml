# A made-up grid: a lake, an HVDC cable, and a triangle of lines that feeds a city.
#   tpm-sim trace configs/five-buses --out out/trace
hhi: {lower: 4000, upper: 5000}
usage_threshold: 0.03

nodes:
  - {node: Dam, customer: Hydro Co, ami_mw: 540, group: Generators}
  - {node: Geothermal, customer: Steam Co, ami_mw: 200, group: Generators}
  - {node: Smelter, customer: Metals Co, amd_mw: 100, group: Large industrials}
  - {node: Mill, customer: Paper Co, amd_mw: 80, group: Large industrials}
  - {node: Port town, customer: Port Lines, amd_mw: 600, group: Mass market}
  - {node: Suburbs, customer: City Lines, amd_mw: 480, group: Mass market}

assets: # revenue requirement, $ a year
  - {asset: Cable, revenue: 9000000}
  - {asset: Port-City, revenue: 3000000}
  - {asset: Steam-Port, revenue: 1000000}
  - {asset: Steam-City, revenue: 2000000}
  - {asset: City, revenue: 1500000} # a substation

reactances: reactances.csv # for --set usage=shift-factors
