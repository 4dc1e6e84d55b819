"""Invented files in each provider's layout, with what they hold.

`FILES` leads from a file's name to its text, its stations, its first stamp, and the values and
units of every variable that a fill would take up.
"""

import numpy as np

NAN = np.nan
_MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
_MIDAS = (
    "Conventions,G,BADC-CSV,1\nobservation_station,G,upper-fell\nlocation,G,54.5,-3.25\n"
    "height,G,310,m\ndata\n"
)
_ECCC = '"-63.5","44.75","EAST COVE","8200001",'

FILES = {
    "etmgeg_7.txt": (
        "KNMI\n\n# STN,YYYYMMDD,DDVEC,   TN,  TNH,   SQ,   RH,   PG,   NG\n\n"
        "    7,19990113,    0,  -27,    6,   -1,  105,10132,    9\n"
        "    7,19990114,  215,    4,   24,   31,   -1,     ,    6\n",
        ["7"],
        "1999-01-13",
        {
            "wind_direction": ([NAN, 215], "degree"),
            "tasmin": ([-2.7, 0.4], "degC"),
            "sund": ([0, 3.1], "h"),
            "pr": ([10.5, 0], "mm"),
            "psl": ([1013.2, NAN], "hPa"),
            "clt": ([NAN, 75], "%"),
        },
    ),
    "uurgeg.txt": (
        "# KNMI\n# STN  LON(east)  LAT(north)  ALT(m)  NAME\n# 7  4.500  52.250  -1.50  De Kaag\n"
        "# STN,YYYYMMDD,HH,   DD,    U\n  7,19990113,24,  990,  81\n  7,19990114,1,   10,  83\n",
        ["7"],
        "1999-01-14",
        {"wind_direction": ([NAN, 10], "degree"), "hurs": ([81, 83], "%")},
    ),
    "produkt_ff_stunde.txt": (
        "STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor\n"
        "   12;1999011322;    5;   2.5;  990;eor\n   12;1999011323;   10;  -999;  180;eor\n",
        ["12"],
        "1999-01-13T22",
        {"F": ([2.5, NAN], "m s-1"), "D": ([NAN, 180], "degree")},
    ),
    "produkt_st_stunde.txt": (
        "STATIONS_ID;MESS_DATUM;QN_592;SD_LBERG;MESS_DATUM_WOZ;eor\n"
        "12;1999011310:21;1;35;1999011311:00;eor\n12;1999011311:22;1;60;1999011312:00;eor\n",
        ["12"],
        "1999-01-13T11",
        {"SD_LBERG": ([35, 60], "min")},
    ),
    "H_07.csv": (
        "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJHH;RR1;QRR1;FF;QFF;TX;QTX;HTX;QHTX\n"
        "07001001;LE PRE;44.5;4.25;610;1999011306;0.4;1;3.5;9;41.5;2;555;9\n"
        "07001001;LE PRE;44.5;4.25;610;1999011307;;;2.5;0;4.5;1;612;9\n",
        ["07001001"],
        "1999-01-13T06",
        {"RR1": ([0.4, NAN], "mm"), "FF": ([3.5, 2.5], "m s-1"), "TX": ([NAN, 4.5], "degC")},
    ),
    "felldata.txt": (
        "Fell\nLocation 3000E 5000N 9m amsl until 1950, Lat 54.500 Lon -3.250, 31 m amsl\n"
        " yyyy  mm  tmax  tmin  af  rain  sun\n  degC  degC  days  mm  hours\n"
        " 1999  1  6.5  1.5  9  88.5\n 1999  2  7.5*  ---  4  61.5  70.5#Change of site\n"
        " 1999  3  9.5  3.5  0  ---  --- $  Provisional\nSite Closed\n",
        ["fell"],
        "1999-01-01",
        {
            "tmax": ([6.5, 7.5, 9.5], "degC"),
            "tmin": ([1.5, NAN, 3.5], "degC"),
            "af": ([9, 4, 0], "day"),
            "rain": ([88.5, 61.5, NAN], "mm"),
            "sun": ([NAN, 70.5, NAN], "h"),
        },
    ),
    "midas_rain.csv": (
        _MIDAS + "ob_date,id,version_num,met_domain_name,ob_day_cnt,src_id,prcp_amt,prcp_amt_q\n"
        "1999-01-13 00:00:00,5,0,NCM,1,77,95.5,0\n1999-01-13 00:00:00,5,1,NCM,1,77,9.5,9\n"
        "1999-01-13 00:00:00,6,1,SSER,1,77,9.1,9\n1999-01-16 00:00:00,5,1,NCM,3,77,12.5,9\n"
        "end data\n",
        ["77"],
        "1999-01-13",
        {"prcp_amt": ([9.5, NAN], "mm")},
    ),
    "midas_weather.csv": (
        _MIDAS
        + "ob_time,id,version_num,src_id,wind_speed_unit_id,wind_speed,visibility,prst_wx_id\n"
        "1999-01-13 09:00:00,5,1,77,4,18.0,250,61\n1999-01-13 10:00:00,5,1,77,1,9.0,NA,2\n"
        "end data\n",
        ["77"],
        "1999-01-13T09",
        {"wind_speed": ([9.26, NAN], "m s-1"), "visibility": ([2.5, NAN], "km")},
    ),
    "en_climate_daily.csv": (
        '"Longitude (x)","Latitude (y)","Station Name","Climate ID","Date/Time","Year","Month",'
        '"Day","Total Precip (mm)","Total Precip Flag","Dir of Max Gust (10s deg)",'
        '"Dir of Max Gust Flag"\n'
        f'{_ECCC}"1999-01-13","1999","01","13","0.0","C","27",""\n'
        f'{_ECCC}"1999-01-14","1999","01","14","21.5","A","",""\n'
        f'{_ECCC}"1999-01-15","1999","01","15","0.0","T","36",""\n'
        f'{_ECCC}"1999-01-16","1999","01","16"\n',
        ["8200001"],
        "1999-01-13",
        {
            "total_precip": ([NAN, NAN, 0, NAN], "mm"),
            "dir_of_max_gust": ([270, NAN, 360, NAN], "degree"),
        },
    ),
    "IDCJAC0010_Data.csv": (
        "Product code,Bureau of Meteorology station number,Year,Month,Day,Maximum temperature "
        "(Degree C),Days of accumulation of maximum temperature,Quality\n"
        "IDCJAC0010,001001,1999,01,13,31.5,1,Y\nIDCJAC0010,001001,1999,01,14,38.5,3,N\n",
        ["001001"],
        "1999-01-13",
        {"maximum_temperature": ([31.5, NAN], "degC")},
    ),
    "IDCJAC0001_Data12.csv": (
        f"Product code,Station Number,Year,{_MONTHS},Annual\n"
        "IDCJAC0001,001001,1999,null,2,3,4,5,6,7,8,9,10,11,12.5,null\n",
        ["001001"],
        "1999-01-01",
        {"pr": ([NAN, *range(2, 12), 12.5], "mm")},
    ),
    "two_sites.rdb": (
        "#  USGS 0101 MILL RUN\n#\nagency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\t7_00060_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\nUSGS\t0101\t1999-10-31 01:00\tEDT\t100\tA\n"
        "USGS\t0101\t1999-10-31 01:00\tEST\tIce\tA\n# The next site\n"
        "agency_cd\tsite_no\tdatetime\ttz_cd\t9_00060\t9_00060_cd\t8_00010\t8_00010_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s\n"
        "USGS\t0202\t1999-10-31 00:00\tCDT\tZFl\tP\t4.5\tP:e\n",
        ["0101", "0202"],
        "1999-10-31T05",
        {
            "discharge": ([2.83168, 0, NAN, NAN], "m3 s-1"),
            "water_temperature": ([NAN, 4.5, NAN, NAN], "degC"),
        },
    ),
    "A00001-00123-1999": (
        "1999 01 13 05   -35   -61 10088     0     0     4    -1    25\n"
        "1999 01 13 06 -9999   -58 -9999   360    15 -9999    12 -9999\n",
        ["A0000100123"],
        "1999-01-13T05",
        {
            "tas": ([-3.5, NAN], "degC"),
            "tdps": ([-6.1, -5.8], "degC"),
            "psl": ([1008.8, NAN], "hPa"),
            "wind_direction": ([NAN, 360], "degree"),
            "sfcWind": ([0, 1.5], "m s-1"),
            "pr": ([0, 1.2], "mm"),
        },
    ),
    "ghcnm.qfe.dat": (
        "XXM000000011999TMAX  150a k  250E k  350 Ak  450 Sk" + "-9999   " * 8 + "\n",
        ["XXM00000001"],
        "1999-01-01",
        {"tasmax": ([1.5, NAN, 3.5, *[NAN] * 9], "degC")},
    ),
    "10001.csv": (
        "year,month,day,hour,temp,temp_source,wspd,wspd_source,coco,coco_source\n"
        "1999,1,13,5,1.5,metar,7.2,isd_lite,3,metar\n1999,1,13,6,2.5,dwd_mosmix,,,7,metar\n",
        ["10001"],
        "1999-01-13T05",
        {"temp": ([1.5, NAN], "degC"), "wspd": ([7.2, NAN], "km h-1")},
    ),
    "FLX_XX-Abc_HH.csv": (
        "TIMESTAMP_START,TIMESTAMP_END,TA_F,TA_F_QC,TA_ERA,P_F,P_F_QC\n"
        "199901130500,199901130530,1.5,0,1.1,0.2,2\n199901130530,199901130600,1.2,1,1.2,-9999,0\n",
        ["XX-Abc"],
        "1999-01-13T05",
        {"TA_F": ([1.5, NAN], "degC"), "P_F": ([NAN, NAN], "mm")},
    ),
    "FLX_XX-Abc_DD.csv": (
        "TIMESTAMP,TA_F,TA_F_QC\n19990113,1.5,1\n19990114,2.5,0.75\n19990115,3.5,0\n",
        ["XX-Abc"],
        "1999-01-13",
        {"TA_F": ([1.5, 2.5, NAN], "degC")},
    ),
    "mast.dat": (
        '"TOA5","North mast","CR300","51","CR300.Std.1","CPU:a.CR300","1","Hour"\n'
        '"TIMESTAMP","RECORD","AirTF_Max","AirTF_TMx"\n"TS","RN","Deg F",""\n"","","Max","TMx"\n'
        '"1999-01-13 05:00:00",8,50,"1999-01-13 04:12:00"\n"1999-01-13 06:00:00",9,"INF","NAN"\n',
        ["North mast"],
        "1999-01-13T05",
        {"AirTF_Max": ([10, NAN], "degC")},
    ),
    "pond.csv": (
        '"Plot Title: Pond"\n"#","Date Time, GMT-05:00","Temp, °C (LGR S/N: 1, SEN S/N: 2)",'
        '"Temp, °F (LGR S/N: 1, SEN S/N: 3)","Stopped (LGR S/N: 1)"\n'
        "1,01/13/1999 11:00:00 PM,4.5,41,\n2,01/13/1999 11:07:31 PM,,,Logged\n"
        "3,01/14/1999 12:00:00 AM,3.5,32,\n",
        ["Pond"],
        "1999-01-14T04",
        {"Temp": ([4.5, 3.5], "degC"), "Temp_2": ([5, 0], "degC")},
    ),
    "shed.csv": (
        "#,Date-Time (BST),Ch: 1 - Temperature   (°C ),RH   (%),End of File\n"
        "1,06/13/1999 05:00:00,14.5,71,\n2,06/13/1999 06:00:00,15.5,69,Logged\n",
        ["shed"],
        "1999-06-13T05",
        {"ch_1_temperature": ([14.5, 15.5], "degC"), "RH": ([71, 69], "%")},
    ),
}
