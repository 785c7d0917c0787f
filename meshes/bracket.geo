// The source of bracket.step, in millimetres: an angle with a fillet and a bolt hole in its foot.
// To write that file again: gmsh bracket.geo -0 -o bracket.step
SetFactory("OpenCASCADE");

Box(1) = {0, 0, 0, 60, 30, 6};
Box(2) = {0, 0, 0, 6, 30, 50};
Box(3) = {6, 0, 6, 6, 30, 6};
Cylinder(4) = {12, 0, 12, 0, 30, 0, 6};
BooleanDifference(5) = { Volume{3}; Delete; }{ Volume{4}; Delete; };
BooleanUnion(6) = { Volume{1}; Delete; }{ Volume{2, 5}; Delete; };
Cylinder(7) = {42, 15, 0, 0, 0, 6, 6};
BooleanDifference(8) = { Volume{6}; Delete; }{ Volume{7}; Delete; };
