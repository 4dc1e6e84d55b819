"""Brazil's INMET. Its hourly files are plain tables, with the columns titled in Portuguese."""

# The `slug` of a column's title: its quantity.
QUANTITIES = {
    "precipitacao_total_horario": "pr",
    "pressao_atmosferica_ao_nivel_da_estacao_horaria": "ps",
    "temperatura_do_ar_bulbo_seco_horaria": "tas",
    "temperatura_do_ponto_de_orvalho": "tdps",
    "temperatura_maxima_na_hora_ant_aut": "tasmax",
    "temperatura_minima_na_hora_ant_aut": "tasmin",
    "umidade_relativa_do_ar_horaria": "hurs",
    "umidade_rel_max_na_hora_ant_aut": "hursmax",
    "umidade_rel_min_na_hora_ant_aut": "hursmin",
    "vento_direcao_horaria_gr": "wind_direction",
    "vento_rajada_maxima": "gust",
    "vento_velocidade_horaria": "sfcWind",
}
