"""Small files in the providers' formats, laid out from their format descriptions."""

import io
import tarfile

OP_HEADER = (
    "STN--- WBAN   YEARMODA    TEMP       DEWP      SLP        STP       VISIB      WDSP     "
    "MXSPD   GUST    MAX     MIN   PRCP   SNDP   FRSHTT\n"
)
GSOD_TITLES = (
    "STATION DATE LATITUDE LONGITUDE ELEVATION NAME TEMP TEMP_ATTRIBUTES STP STP_ATTRIBUTES "
    "WDSP WDSP_ATTRIBUTES MAX MAX_ATTRIBUTES PRCP PRCP_ATTRIBUTES SNDP FRSHTT"
)
ECAD_TITLE = "EUROPEAN CLIMATE ASSESSMENT & DATASET (ECA&D), file created on: 01-02-2024\n"


def op_row(date, temp=50.0, usaf="007034", stp=999.0, prcp=" 0.50G", high="  68.0*"):
    return (
        f"{usaf} 99999  {date}  {temp:6.1f} 24  9999.9  0  1013.2  6  {stp:6.1f}  6   10.0 15   "
        f"10.0 21   20.0  999.9  {high} 9999.9  {prcp}   2.0  000000\n"
    )


def op_file(usaf="007034", year=2020, days=5, temp=50.0):
    rows = (op_row(f"{year}01{day:02}", temp + day, usaf) for day in range(1, days + 1))
    return OP_HEADER + "".join(rows)


def quoted(cells):
    return ",".join(f'"{cell}"' for cell in cells) + "\n"


def gsod_row(date, temp="  50.0", stp=("015.4", "24"), prcp=(" 0.50", "G"), station="01001099999"):
    place = ["70.9", "-8.6", "9.0", "JAN MAYEN, NO"]
    rest = [*stp, " 10.0", "24", "9999.9", " ", *prcp, "999.9", "000000"]
    return quoted([station, date, *place, temp, "24", *rest])


def gsod_csv(*rows):
    return quoted(GSOD_TITLES.split()) + "".join(rows)


def dly_row(element, values, year=2021, month=2, station="USC00011084", failed=()):
    values = [*values, *[-9999] * (31 - len(values))]
    days = (f"{v:5} {'X' if i in failed else ' '}{' 6'[v != -9999]}" for i, v in enumerate(values))
    return f"{station}{year}{month:02}{element}{''.join(days)}\n"


def ghcn_list_row(station, lat, lon, elevation, name):
    return f"{station} {lat:8.4f} {lon:9.4f} {elevation:6.1f} AL {name:30}".ljust(85) + "\n"


def ecad_file(rows, element="TG", unit="0.1 C", station=162, remarks=3):
    preamble = ECAD_TITLE + "A remark, with commas, of any length.\n" * remarks
    preamble += f"24-28 {element}   : something in {unit}\n\n"
    body = "".join(f"{station:6},   521,{d},{value:5},{code:5}\n" for d, value, code in rows)
    return f"{preamble}STAID, SOUID,    DATE,   {element}, Q_{element}\n{body}"


def ecad_list(*rows):
    body = "".join(f"{n:5},{name:40},NL,{lat},{lon},{h:5}\n" for n, name, lat, lon, h in rows)
    return f"{ECAD_TITLE}\nSTAID,STANAME{' ' * 33},CN,      LAT,       LON,HGHT\n\n{body}"


def tar_bytes(members, mode="w"):
    whole = io.BytesIO()
    with tarfile.open(fileobj=whole, mode=mode) as tar:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            tar.addfile(entry, io.BytesIO(data))
    return whole.getvalue()
