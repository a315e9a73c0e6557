model: retailer
note: "Spot prices: Bundesnetzagentur | SMARD.de, CC BY 4.0. The homes are made up."
slots: 96
slot_hours: 0.25
spot_price: {file: smard.csv, column: Deutschland/Luxemburg, date: 2024-07-15, unit: EUR/kWh}
average_price: 0.14
periods:
  - {first: 0, last: 23, min_price: 0.06, max_price: 0.16}   # night
  - {first: 24, last: 39, min_price: 0.10, max_price: 0.24}  # morning
  - {first: 40, last: 67, min_price: 0.04, max_price: 0.16}  # midday
  - {first: 68, last: 95, min_price: 0.10, max_price: 0.24}  # evening
consumers: 1000
base_load: 0.3
contracted_power: 11
appliances: appliances.xlsx
