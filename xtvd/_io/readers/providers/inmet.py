"""Brazil's INMET: the hourly files of its automatic stations."""

from xtvd._io.readers.providers.description import Element, Provider

_ELEMENTS = (
    Element("precipitacao_total_horario", "pr"),
    Element("pressao_atmosferica_ao_nivel_da_estacao_horaria", "ps"),
    Element("temperatura_do_ar_bulbo_seco_horaria", "tas"),
    Element("temperatura_do_ponto_de_orvalho", "tdps"),
    Element("temperatura_maxima_na_hora_ant_aut", "tasmax"),
    Element("temperatura_minima_na_hora_ant_aut", "tasmin"),
    Element("umidade_relativa_do_ar_horaria", "hurs"),
    Element("umidade_rel_max_na_hora_ant_aut", "hursmax"),
    Element("umidade_rel_min_na_hora_ant_aut", "hursmin"),
    Element("vento_direcao_horaria_gr", "wind_direction"),
    Element("vento_rajada_maxima", "gust"),
    Element("vento_velocidade_horaria", "sfcWind"),
)
# An extract may have any of the columns, and each title has one of these words.
LAYOUTS = tuple(
    Provider(
        "Instituto Nacional de Meteorologia (INMET)",
        "UTC, at the end of the hour",
        marker=word,
        titles="|".join(element.titles for element in _ELEMENTS),
        renames=True,
        missing=(-9999,),
        elements=_ELEMENTS,
    )
    for word in ("horari", "precipita", "(aut)", "orvalho", "rajada")
)
