function mpc = valley
%VALLEY  An invented eight-bus grid for lesson 09.
%   Cheap hydro and wind at the head of a valley feed a town, a steelworks and a harbour
%   at its foot. Wind and solar output are negative loads.

mpc.version = '2';
mpc.baseMVA = 100;

%  bus  type   Pd  Qd  Gs  Bs  area  Vm  Va  baseKV  zone  Vmax  Vmin
mpc.bus = [
    10     3    0   0   0   0     1   1   0     132     1   1.1   0.9;
    20     1   30   0   0   0     1   1   0     132     1   1.1   0.9;
    30     1  -70   0   0   0     1   1   0     132     1   1.1   0.9;
    40     1   20   0   0   0     1   1   0     132     1   1.1   0.9;
    50     2  140   0   0   0     1   1   0     132     1   1.1   0.9;
    60     1   90   0   0   0     1   1   0     132     1   1.1   0.9;
    70     2   60   0   0   0     1   1   0     132     1   1.1   0.9;
    80     1  -25   0   0   0     1   1   0      33     1   1.1   0.9;
];
mpc.bus_name = {'Dam'; 'Mill'; 'Ridge wind'; 'Fork'; 'Town'; 'Steelworks'; 'Harbour'; 'Solar park'};

%  bus  Pg  Qg  Qmax  Qmin  Vg  mBase  status  Pmax  Pmin
mpc.gen = [
    10   0   0   100  -100   1    100       1   220    20;
    70   0   0   100  -100   1    100       1   160    20;
    50   0   0    40   -40   1    100       1    80     0;
];

%  from  to  r     x  b  rateA  rateB  rateC   tap  shift  status  angmin  angmax
mpc.branch = [
    10   20  0  0.06  0    200      0      0     0      0       1    -360     360;
    10   30  0  0.10  0    200      0      0     0      0       1    -360     360;
    20   40  0  0.12  0    120      0      0     0      0       1    -360     360;
    30   40  0  0.08  0    150      0      0     0      0       1    -360     360;
    20   50  0  0.16  0     80      0      0     0      0       1    -360     360;
    40   60  0  0.09  0    120      0      0     0      0       1    -360     360;
    50   60  0  0.11  0    100      0      0     0      0       1    -360     360;
    50   70  0  0.07  0    120      0      0     0      0       1    -360     360;
    60   70  0  0.13  0    120      0      0     0      0       1    -360     360;
    70   80  0  0.20  0     40      0      0  0.98      0       1    -360     360;
];

%  The dam's cost is linear, the harbour's gas plant's quadratic, and the town's engines' piecewise.
mpc.gencost = [
    2  0  0  2     12   0   0     0   0     0;
    2  0  0  3   0.08  30   0     0   0     0;
    1  0  0  3      0   0  40  2200  80  5200;
];
