"""Seeded damage to each format must give a Dataset or an InputError that names the file."""

import gzip
import os
import random
import warnings

import pytest
import station_files as files
from provider_files import FILES

from xtvd import InputError, XtvdWarning, open_stations

ROUNDS = int(os.environ.get("XTVD_FUZZ_ROUNDS", "25"))
PIECES = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b" ",
    b"\t",
    b"\0",
    b"-",
    b":",
    b".",
    b"9" * 30,
    b"\xff",
    b"#",
]
PIECES += [text.encode() for text in ("1e999", "nan", "date", "lat", "²", "٣", "\ufeff", "\r", "/")]
SAMPLES = {
    "op": files.op_file(),
    "gsod": files.gsod_csv(*(files.gsod_row(f"2024-01-0{day}") for day in (1, 2, 3))),
    "dly": files.dly_row("TMAX", [1, 2]) + files.dly_row("SNOW", [3]),
    "by year": "GM000004204,18720101,TMAX,15,,,E,\nGM000004204,18720102,TMAX,-6,,X,E,0700\n",
    "ghcn wide": "STATION,DATE,LATITUDE,TMAX,TMAX_ATTRIBUTES\n"
    + 'USW00094728,1869-01-01,4,17,",,Z"\n' * 2,
    "ecad": files.ecad_file([(20000101, 1, 0), (20000102, 2, 1)], remarks=0),
    "ecad list": files.ecad_list((162, "DE BILT", "+52:05:56", "+005:10:46", 1)),
    "ghcn list": files.ghcn_list_row("GM000004204", 51.9, 7.5, 62, "MUENSTER") * 2,
    "history": "USAF,WBAN,STATION NAME,LAT,LON,ELEV(M)\n007034,99999,X,+01.000,+002.000,+3.0\n",
    "list": "id,name,lat,lon,elevation\nA,Here,1.5,2,3\nB,There,4,5,\n",
    "wide": "Title\n\nDatum;Zeit;A;B\n;;mm;mm\n13.01.2020;01:00;1,5;\n14.01.2020;02:00;-999;2\n",
    "long": "station,year,month,day,lat,lon,tas,sky\nA,2020,1,1,5,6,1.5,x1\nB,2020,1,2,7,8,,grey\n",
    "stacked": "id,time,variable,value\nA,2020-01-01T01:00Z,tas,1\nA,2020-01-01 2:00+01,pr,2\n",
    "across": "id,lat,lon,2020-01-01,2020-01-02\nA,1,2,3,4\nB,5,6,7,\n",
    "one": "Station: X\nLatitude: 5\ndate tmax prcp\n1-Jan-2020 1 2\n2-Jan-2020 NA 3\n",
    "months": "Year,Jan,Feb,Mar,Apr,May,Jun,Sum\n2020,1,T,<3,4,5,6,19\n2021,1,2,3,M,5,6,17\n",
    "days": f"id,year,month,{','.join(map(str, range(1, 32)))}\nA,2020,4{',1' * 30},\n",
    "hours": "year,doy,hour,TA,QTA,time of max\n2020,366,23.5,1,1,130\n2020,367,0,2,1,1400\n",
    **{name: file[0] for name, file in FILES.items()},
    "gz": gzip.compress(files.op_file().encode(), mtime=0),
    "tar": files.tar_bytes({"a.op": files.op_file().encode()})[:2560],
}


def damage(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, kind = rng.randrange(len(data) + 1), rng.randrange(6)
        if kind == 0:
            data = data[:at]
        elif kind == 1:
            data = data[:at] + rng.randbytes(1) + data[at + 1 :]
        elif kind == 2:
            lines = data.split(b"\n")
            lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
            data = b"\n".join(lines)
        else:
            data = data[:at] + rng.choice(PIECES) + data[at + rng.choice([0, 1, 1, 5]) :]
    return data


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_ends_only_in_input_errors(put, kind):
    sample = SAMPLES[kind] if isinstance(SAMPLES[kind], bytes) else SAMPLES[kind].encode()
    for seed in range(ROUNDS):
        data = damage(sample, random.Random(f"{kind} {seed}"))
        message = "damaged"
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", XtvdWarning)
            try:
                assert open_stations(put("damaged", data)).sizes["time"] > 0
            except InputError as error:
                message = str(error)
            except Exception as error:
                error.add_note(f"seed {seed}: {data!r}")
                raise
        assert "damaged" in message or message.startswith(("The input holds", "The files hold"))
