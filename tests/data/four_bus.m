function mpc = four_bus
% A small feeder in ohms and kW, with an open tie. Made up for the tests.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW and kvar
	1	3	0	0	0	0	1	1	0	11	1	1.1	0.9;
	2	1	500	200	0	0	1	1	0	11	1	1.1	0.9;
	3	1	1200	600	0	0	1	1	0	11	1	1.1	0.9;
	4	1	300	150	0	0	1	1	0	11	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	10	-10	1	100	1	10	0;
];
mpc.branch = [ % ohms
	1	2	0.9	0.6	0	0	0	0	0	0	1	-360	360;
	2	3	1.5	1.1	0	0	0	0	0	0	1	-360	360;
	2	4	2.2	0.8	0	0	0	0	0	0	1	-360	360;
	3	4	2	2	0	0	0	0	0	0	0	-360	360;
];
mpc.branch(:, 3:4) = mpc.branch(:, 3:4) / (11^2 / 10);
mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 1e3;
