"""Small files in each format, all written for these tests."""

TABLES = {
    "buses": "bus,load_mw\n1,0\n7,20.5\nGenève,1250\n",
    "units": "bus,mw,for\n1,1000,0.02\n7,400.25,0.1\n",
    "branches": "from,to,mw,failures_per_year,repair_hours\n1,7,1300,0.5,10\n7,Genève,1300,2,12.5\n",
}

CASE = """\
function mpc = tiny  % a comment with a ] and a quote '
mpc.version = '2';
mpc.baseMVA = 50/3;
%{
mpc.bus = [9 9 9];
%}
mpc.bus = [ %% loads in kW
    1  3  0      0 0 0 1 1 0 135/sqrt(3) 1 1.1 0.9
    2  1  40100  0 0 0 1 1 0 12          1 1.1 0.9;
    3, 1, -5e3,  0,0,0,2,1,0,12,1,1.1,0.9;  4 4 7000 0 0 0 2 1 0 12 1 1.1 0.9;
    5  1  2*(500 + 250) 0 0 0 2 ...  the row goes on
       1 0 12 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 50/3 -50/3 1 100 1 60 - 10 -50/3;
    2 0 0 Inf  -Inf  1 100 0 99 0;
    4 0 0 0    0     1 100 1 99 0;
    5 0 0 0    0     1 100 1 Inf 0;
];
mpc.branch = [
    1 2 0.1 0.2 0 0   0 0 0 0 1 -360 360;
    1 2 0.1 0.2 0 30  0 0 0 0 1 -360 360;
    2 3 0.1 0.2 0 Inf 0 0 0 0 1 -360 360;
    3 4 0.1 0.2 0 10  0 0 0 0 1 -360 360;
    1 5 0.1 0.2 0 10  0 0 0 0 0 -360 360;
];
mpc.dcline = [3 5 1 0 0 0 0 1 1 -4 8 -Inf Inf -Inf Inf 0 0];
mpc.gencost = [2 0 0 3 some_function(1) 20 0];
mpc.bus_name = {'North'; 'O''Hare % 2'; 'C'; 'D'; 'E; [x'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / (Vbase^2 / mpc.baseMVA);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def write_tables(folder, edit=lambda text: text, encoding="utf-8", **tables):
    folder.mkdir(exist_ok=True)
    for name, text in {**TABLES, **tables}.items():
        (folder / f"{name}.csv").write_bytes(edit(text).encode(encoding))
    return {"network": {"tables": str(folder)}}


RAW = """\
0, 100.0, 33, 0, 0, 60.0
A small case
with one of everything
1,'A',230.0,3,1,1,1,1.0,0.0
2,'B',230.0,1,1,1,1,1.0,0.0
3,'C',230.0,1,1,1,1,1.0,0.0
4,'D',230.0,1,1,1,1,1.0,0.0
0 / END OF BUS DATA
2,'1',1,1,1,50.0,0,5.0,0,3.0,0,1,1
0 / END OF LOAD DATA
2,'1',1,2.0,10
0 / END OF FIXED SHUNT DATA
1,'G1',50,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,120,0,1,1
0 / END OF GENERATOR DATA
1,2,'1',0.01,0.1,0,90,0,0,0,0,0,0,1,1,0,1,1
0 / END OF BRANCH DATA
1,3,4,'1',1,1,1,0,0,2,'T',1,1,1
0,0.1,100,0,0.1,100,0,0.1,100,1,0
1,0,0,70,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1,0,0,40,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
1,0,0,30,0,0,0,0,1.1,0.9,1.1,0.9,33,0,0,0
0 / END OF TRANSFORMER DATA
0 / END OF AREA DATA
'DC1',1,5.0,80.0,500,0,0,0,'I',0,20,1
1,1,20,5,0,1,230,1,1,1.5,0.5,0.00625,0,0,0,'1',0
2,1,20,5,0,1,230,1,1,1.5,0.5,0.00625,0,0,0,'1',0
0 / END OF TWO-TERMINAL DC DATA
'V1',1,0.5,1,1
1,1,1,100,1,0,0,0,100,500,1,100,-100,0,100
3,2,1,-40,1,0,0,0,100,500,1,100,-100,0,100
0 / END OF VSC DC LINE DATA
0 / END OF IMPEDANCE CORRECTION DATA
0 / END OF MULTI-TERMINAL DC DATA
0 / END OF MULTI-SECTION LINE DATA
0 / END OF ZONE DATA
0 / END OF INTER-AREA TRANSFER DATA
0 / END OF OWNER DATA
'F1',1,2,1,10,0,1,9999,9999,0.9,1.1,1,0,0.05,100,1,0,0,0,0,''
0 / END OF FACTS DEVICE DATA
0 / END OF SWITCHED SHUNT DATA
0 / END OF GNE DATA
2,'1',1,1,2,1,1,1,1,1,10,0,1,5,1,1,1,1,1
0 / END OF INDUCTION MACHINE DATA
Q
"""
