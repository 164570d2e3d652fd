function mpc = plain
% Written by dgplace.
mpc.version = '2';
mpc.baseMVA = 10;
% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	11	1	1.1	0.9;
	2	1	0.4	0.15	0	0	1	1	0	11	1	1.1	0.9;
	3	1	0.9	0.5	0	0	1	1	0	11	1	1.1	0.9;
];
% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
	1	0	0	1000000	-1000000	1	10	1	1000000	-1000000	0	0	0	0	0	0	0	0	0	0	0;
];
% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
	1	2	0.0991735537190083	0.0743801652892562	0	0	0	0	0	0	1	-360	360;
	2	3	0.165289256198347	0.0909090909090909	0	0	0	0	0	0	1	-360	360;
];
